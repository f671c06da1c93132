"""Finding the scale on min-sum's messages that suits a code.

The best one falls as the checks grow heavier, and again for codes with punctured or weakly
protected columns. No formula covers both, so each scale decodes the same seeded noise.
"""

import math
from collections.abc import Callable

import numpy as np

from ....runtime.ports import Array
from ...kernels import random
from ..code import Decoder
from .code import LdpcCode

USUAL_SCALE = 0.875
_LOWER_SCALES = (0.75, 0.625, 0.5, 0.375)
# Each trial has about this many messages in an iteration, in at least one group of frames.
_TRIAL_MESSAGES, _GROUP = 1 << 22, 32
_EBN0_RANGE_DB = (-1.0, 15.0)


def best_scale(code: LdpcCode, decoder_for: Callable[[float], Decoder]) -> float:
    """Step down from the usual scale for as long as that clearly helps."""
    ones = max(len(code._matrix.columns), 1)
    groups = min(max(_TRIAL_MESSAGES // ones // _GROUP, 2), 32)
    messages = random.bits((groups * _GROUP, code.k), key=1)
    symbols = 1 - 2 * code.encode(messages).astype(np.float32)
    noise = random.gaussian(symbols.shape, key=2)

    def failures(decoder: Decoder, ebn0_db: Array) -> Array:
        """Whether each of the first frames fails, at its own noise level."""
        sigma = math.sqrt(code.n / code.k / 2) * 10 ** (-ebn0_db[:, None].astype(np.float32) / 20)
        llr = symbols[: len(sigma)] + sigma * noise[: len(sigma)]
        failed: Array = (decoder.decode(llr) != messages[: len(sigma)]).any(axis=1)
        return failed

    # Along a ramp of levels, the share of the frames that fail says where the waterfall is.
    (low, high), safe = _EBN0_RANGE_DB, decoder_for(_LOWER_SCALES[0])
    for reach in (1.0, min(max(20 / math.sqrt(code.k), 0.25), 3)):
        middle = low + (high - low) * failures(safe, np.linspace(low, high, _GROUP)).mean()
        low, high = middle - reach / 2, middle + reach
    levels = np.linspace(middle, high, len(messages))
    best, failed = USUAL_SCALE, failures(decoder_for(USUAL_SCALE), levels)
    for scale in _LOWER_SCALES:
        rival = failures(decoder_for(scale), levels)
        mended, spoilt = int((failed > rival).sum()), int((rival > failed).sum())
        if mended - spoilt > 1.5 * math.sqrt(mended + spoilt):
            best, failed = scale, rival
        elif spoilt > mended:
            break
    return best
