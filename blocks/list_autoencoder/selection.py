"""Choosing one word from each list of candidates `[frames, list, k]`."""

import numpy as np

from ...runtime.ports import Array
from ..codes import CrcCode


def select_by_crc(candidates: Array, crc: CrcCode) -> tuple[Array, Array]:
    """The first candidate that passes the CRC, and whether none did."""
    passed = crc.check(candidates.reshape(-1, candidates.shape[2]))
    return _first(candidates, passed.reshape(candidates.shape[:2]))


def select_by_genie(candidates: Array, sent: Array) -> tuple[Array, Array]:
    """The word that was sent if it is on the list, and whether it is not."""
    return _first(candidates, (candidates == sent[:, None]).all(axis=2))


def _first(candidates: Array, passed: Array) -> tuple[Array, Array]:
    """Where none passes, the paper draws one at random. A vote on each bit has fewer errors."""
    words = candidates[np.arange(len(passed)), passed.argmax(axis=1)]
    flagged = np.logical_not(passed.any(axis=1))
    words[flagged] = candidates[flagged].mean(axis=1) > 0.5
    return words, flagged
