"""The long LDPC code of DVB-S2 at rate 1/2."""

from pathlib import Path

import numpy as np
from scipy import sparse

from ...blocks.codes import LdpcCode

_GROUP, _CHECKS = 360, 32_400


def half_rate_code() -> LdpcCode:
    """Each bit of a group meets the checks 90 on from the last bit's. The parity accumulates."""
    lines = Path(__file__).with_name("dvb_s2_half_rate.txt").read_text().splitlines()[1:]
    bits, checks = np.arange(_GROUP), np.arange(_CHECKS)
    rows, columns = [checks, checks[1:]], [_CHECKS + checks, _CHECKS + checks[:-1]]
    for group, line in enumerate(lines):
        for first in line.split():
            rows.append((int(first) + bits * (_CHECKS // _GROUP)) % _CHECKS)
            columns.append(group * _GROUP + bits)
    places = np.concatenate(rows), np.concatenate(columns)
    return LdpcCode(sparse.coo_array((np.ones(len(places[0]), np.uint8), places)))
