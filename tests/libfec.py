"""Phil Karn's libfec, as an independent check."""

import ctypes
import ctypes.util

import numpy as np
from jig import need


def library():
    found = ctypes.CDLL(need(ctypes.util.find_library("fec"), "libfec"))
    found.init_rs_char.restype = found.create_viterbi27_port.restype = ctypes.c_void_p
    return found


def at(array):
    assert array.flags.c_contiguous
    return ctypes.c_void_p(array.ctypes.data)


def viterbi(symbols):
    """The bits for soft bytes of (171, 133) with the second inverted, ending in the zero state."""
    fec, count = library(), len(symbols) // 2 - 6
    fec.set_viterbi27_polynomial_port(at(polynomials := np.array([0x4F, -0x6D], np.intc)))
    decoder, bits = ctypes.c_void_p(fec.create_viterbi27_port(count)), np.zeros(count // 8, "u1")
    fec.init_viterbi27_port(decoder, 0)
    fec.update_viterbi27_blk_port(decoder, at(symbols), count + 6)
    fec.chainback_viterbi27_port(decoder, at(bits), count, 0)
    fec.delete_viterbi27_port(decoder)
    del polynomials
    return np.unpackbits(bits)
