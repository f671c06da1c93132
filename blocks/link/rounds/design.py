"""The code that suits the measured SNRs, and why there may be none."""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....runtime import RunError
from ...feedback.measured import MeasuredLink
from ...ofdm.burst import LONGEST
from ...ofdm.grid import DATA_CELLS
from .bursts import ROUND_BITS

_MAX_VALUES = DATA_CELLS * LONGEST
# A code is made for the mean SNRs, in whole dB, once one has moved this far. None gains from more
# than the highest, and what the air has beyond them is a reserve against fades.
_MOVED_DB, _HIGHEST_DB = 1.5, (6, 24)
# The link is judged once this many frames have failed, if none has arrived.
TRIAL_FRAMES = 16
# A channel that no code can be made for is waited out for this many tries, since it may be a fade.
_PATIENCE = 200


class Choice(NamedTuple):
    """What the sender chose for the whole connection."""

    code: str | Path
    frame_bits: int
    peak_limit_db: float | None


class Design(NamedTuple):
    snr_db: float
    return_snr_db: float


@functools.lru_cache(32)
def code_for(choice: Choice, design: Design) -> MeasuredLink:
    link = MeasuredLink(choice.code, choice.frame_bits, *design, choice.peak_limit_db)
    if link.code.width > _MAX_VALUES or link.code.rounds > 1 << ROUND_BITS:
        raise RunError(f"a station's bursts cannot carry {link.code}; lower frame_bits")
    return link


def share_arriving(choice: Choice, design: Design) -> float:
    """Of some frames through white noise, which also loads the code's kernels."""
    try:
        link = code_for(choice, design)
    except ValueError:
        return 0.0
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (TRIAL_FRAMES, choice.frame_bits), np.uint8)
    transmitter = link.transmitter(bits, link.level())
    receiver = link.receiver(len(bits), transmitter.level.gain)
    forward, back = (np.float32(10 ** (-each / 20)) for each in design)
    while not receiver.is_done() and (sent := transmitter.send()) is not None:
        noise = rng.standard_normal((2, *sent.shape), np.float32)
        receiver.receive(sent + forward * noise[0], float(forward) ** 2)
        transmitter.receive(receiver.answer() + back * noise[1], float(back) ** 2)
    return float((receiver.decode() == bits).all(axis=1).mean())


class Designer:
    """Follows the `measured` SNRs with a design, once there is a code for them."""

    def __init__(self, choice: Choice) -> None:
        self._choice, self._refusals = choice, 0
        self.measured = Design(0, 0)
        self._design: Design | None = None

    def design(self) -> Design | None:
        wanted = Design(*map(min, self.measured, _HIGHEST_DB))
        if not self._design or max(np.abs(np.subtract(wanted, self._design))) >= _MOVED_DB:
            try:
                code_for(self._choice, rounded := Design(*map(round, wanted)))
                self._design = rounded
            except ValueError:
                self._refusals += 1
                if not self._design and self._refusals > _PATIENCE:
                    raise RunError(self._why_not()) from None
        return self._design

    def judge(self) -> None:
        """No frame has arrived yet. Fades can explain that, unless steady noise would do it too."""
        assert self._design
        if not share_arriving(self._choice, self._design):
            raise RunError(self._why_not())

    def _why_not(self) -> str:
        snr_db, return_snr_db = self.measured
        name, forward = Path(self._choice.code).name, round(min(snr_db, _HIGHEST_DB[0]))
        for needed in range(6 * math.floor(return_snr_db / 6 + 1), _HIGHEST_DB[1] + 1, 6):
            if share_arriving(self._choice, Design(forward, needed)) >= 0.5:
                return (
                    f"the return path, at {return_snr_db:.0f} dB, cannot carry {name}, which needs "
                    f"about {needed} dB of it here; set code=auto"
                )
        return (
            f"{name} cannot carry frames of {self._choice.frame_bits:,} bits at {snr_db:.0f} dB, "
            f"with a return path of {return_snr_db:.0f} dB or any other; set code=auto"
        )
