"""Benchmarks of Reed-Solomon, beside libfec's, and of the CCSDS receiver."""

import ctypes
import ctypes.util
import functools
import tempfile
from pathlib import Path

import numpy as np

from ...blocks.codes import ReedSolomonCode, ReedSolomonDecoder
from ...blocks.kernels import random
from ...runtime import Flowgraph, Offline
from ...runtime.ports import Array
from .figure import Figure, Row, seconds_per_call

_WORDS = 256
_SAMPLE_RATE = 48_000


def rows() -> list[Row]:
    found = []
    for errors in (0, 16):
        peers = (
            {"libfec": functools.partial(_libfec, errors)}
            if ctypes.util.find_library("fec")
            else {}
        )
        work = f"CCSDS (255,223) with {errors} wrong bytes"
        found.append(
            Row(
                f"reed_solomon_{errors}",
                work,
                "Mb/s",
                functools.partial(_ours, errors),
                dict(peers),
            )
        )
    work = "ccsds_receiver, BPSK at 9,600 baud in 48 kHz audio, one process"
    return [*found, Row("ccsds_receiver", work, "x real time", _receiver)]


def _words(errors: int) -> tuple[Array, Array]:
    """Messages as bits, and spoiled codewords as bytes."""
    code, rng = ReedSolomonCode(223), np.random.default_rng(0)
    messages = random.bits((_WORDS, code.k), 0)
    words = np.packbits(code.encode(messages), axis=1)
    for word in words:
        word[rng.permutation(255)[:errors]] ^= rng.integers(1, 256, errors, np.uint8)
    return messages, words


def _figure(messages: Array, decoded: Array, seconds: float) -> Figure:
    return Figure(messages.size / seconds / 1e6, float((decoded != messages).any(axis=1).mean()))


def _ours(errors: int, seconds: float) -> Figure:
    (messages, words), decoder = _words(errors), ReedSolomonDecoder(ReedSolomonCode(223))
    llr = 1 - 2 * np.unpackbits(words, axis=1).astype(np.float32)
    return _figure(
        messages, decoder.decode(llr), seconds_per_call(lambda: decoder.decode(llr), seconds)
    )


def _libfec(errors: int, seconds: float) -> Figure:
    """It starts from bytes, and the time of calling it from Python is taken off."""
    (messages, words), decode = (
        _words(errors),
        ctypes.CDLL(ctypes.util.find_library("fec")).decode_rs_8,
    )
    mended = words.copy()
    places = [ctypes.c_void_p(word.ctypes.data) for word in mended]

    def decode_all(padding: int) -> None:
        mended[:] = words
        for place in places:
            decode(place, None, 0, padding)

    # With a padding out of range, it returns at once.
    calling = seconds_per_call(lambda: decode_all(-1), seconds / 10)
    each = seconds_per_call(lambda: decode_all(0), seconds) - calling
    return _figure(messages, np.unpackbits(mended[:, :223], axis=1), each)


def _receiver(seconds: float) -> Figure:
    frames, link = (
        128,
        Flowgraph.load("ccsds_link", offset_hz=13e3, doppler_hz_per_s=-40, ebn0_db=6.5),
    )
    with Offline(link, before="receiver") as sender, tempfile.TemporaryDirectory() as folder:
        sender.run(0, frames)
        audio = np.asarray(sender.output("channel")).real
        audio.tofile(path := Path(folder, "pass.f32"))
        summary = Flowgraph.load("ccsds_receiver", recording=path, sample_rate=_SAMPLE_RATE).run(
            fused=True
        )
    return Figure(len(audio) / _SAMPLE_RATE / summary["seconds"], 1 - summary["frames"] / frames)
