"""Finding the correction of min-sum's messages that suits a code.

The best scale falls as the checks grow heavier, and again for codes with punctured or weakly
protected columns. No formula covers both, so each decodes the same seeded noise.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from .....runtime.ports import Array, Bits, Llrs
from ....kernels import random
from ....kernels.arrays import read_only
from ..code import LdpcCode
from .min_sum import Correction
from .propagation import NO_OUTCOMES


class Kernel(Protocol):
    def __call__(self, llr: Llrs, messages: Bits, outcomes: Array) -> None:
        """From LLRs, fill in the messages and the outcomes."""


USUAL = Correction(0.875, offset=0.5)
# Long codes that bear a high scale, such as DVB-S2's, converge sooner with an offset alone.
_OFFSET_ALONE, _LONG = Correction(1, offset=2), 8192
_LOWER_SCALES = tuple(map(Correction, (0.75, 0.625, 0.5, 0.375)))
# Each trial has about this many messages in an iteration, in at least one group of frames.
_TRIAL_MESSAGES, _GROUP = 1 << 22, 32
_EBN0_RANGE_DB = (-1.0, 15.0)


def best_correction(code: LdpcCode, decoder_for: Callable[[Correction], Kernel]) -> Correction:
    """Step down from the usual scale for as long as that clearly helps."""
    ones = max(len(code.sparse_matrix.columns), 1)
    groups = min(max(_TRIAL_MESSAGES // ones // _GROUP, 2), 32)
    messages = random.bits((groups * _GROUP, code.k), key=1)
    symbols = 1 - 2 * code.encode(messages).astype(np.float32)
    noise = random.gaussian(symbols.shape, key=2)

    def failures(decoder: Kernel, ebn0_db: Array) -> Array:
        """Whether each of the first frames fails, at its own noise level."""
        sigma = math.sqrt(code.n / code.k / 2) * 10 ** (-ebn0_db[:, None].astype(np.float32) / 20)
        llr = symbols[: len(sigma)] + sigma * noise[: len(sigma)]
        decoded = np.empty((len(llr), code.k), np.uint8)
        decoder(read_only(llr), decoded, NO_OUTCOMES)
        failed: Array = (decoded != messages[: len(sigma)]).any(axis=1)
        return failed

    # Along a ramp of levels, the share of the frames that fail says where the waterfall is.
    (low, high), safe = _EBN0_RANGE_DB, decoder_for(_LOWER_SCALES[0])
    for reach in (1.0, min(max(20 / math.sqrt(code.k), 0.25), 3)):
        middle = low + (high - low) * failures(safe, np.linspace(low, high, _GROUP)).mean()
        low, high = middle - reach / 2, middle + reach
    levels = np.linspace(middle, high, len(messages))
    best, failed = USUAL, failures(decoder_for(USUAL), levels)
    for correction in _LOWER_SCALES:
        rival = failures(decoder_for(correction), levels)
        if _clearly_better(rival, failed):
            best, failed = correction, rival
        elif rival.sum() > failed.sum():
            break
    if best == USUAL and code.k >= _LONG:
        rival = failures(decoder_for(_OFFSET_ALONE), levels)
        return USUAL if _clearly_better(failed, rival) else _OFFSET_ALONE
    return best


def _clearly_better(first: Array, second: Array) -> bool:
    """From which of the same frames each failed on."""
    mended, spoilt = int((second > first).sum()), int((first > second).sum())
    return mended - spoilt > 1.5 * math.sqrt(mended + spoilt)
