"""A feedback code for real air, of which only the measured SNRs are known."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...runtime.ports import Bits
from .adaptive.code import is_adaptive
from .ends import Channel, Level, Receiver, Transmitter
from .power_control import trimmed
from .schemes import SharedFeedbackCode

# The schemes that compute their answers fail on a channel worse than their design's, and a measured
# SNR is not exact. These are taken off the forward and the return SNR.
_MARGINS_DB = {"modulo_sk": (0.5, 1.5), "posterior_matching": (0.0, 0.5)}


class MeasuredLink:
    """The code that `scheme` names, at unit power both ways, for these mean SNRs.

    Two stations that make it from the same numbers have the same code. Each new pair of SNRs costs
    the sender a calibration, so follow the mean channel and not each fade. A scheme that has no
    design for the channel raises `ValueError`.

    >>> link = MeasuredLink("chance_love", k=6, snr_db=3, return_snr_db=20)
    >>> transmitter = link.transmitter([[1, 0, 1, 1, 0, 0]], link.level())
    >>> receiver = link.receiver(frames=1, gain=transmitter.level.gain)
    >>> while (symbols := transmitter.send()) is not None:
    ...     receiver.receive(symbols, noise_var=0.4)
    ...     transmitter.receive(receiver.answer(), noise_var=0.02)
    >>> receiver.decode().tolist()
    [[1, 0, 1, 1, 0, 0]]
    """

    def __init__(
        self,
        scheme: str | Path,
        k: int,
        snr_db: float,
        return_snr_db: float,
        peak_limit_db: float | None = None,
    ) -> None:
        # An echo holds the noise as well as the signal, and is turned down to unit power.
        is_computed = str(scheme) in _MARGINS_DB or is_adaptive(scheme)
        echo_power = 1.0 if is_computed else 1 + 10 ** (-snr_db / 10)
        self._channel = Channel(snr_db, echo_power * 10 ** (-return_snr_db / 10))
        forward_db, back_db = _MARGINS_DB.get(str(scheme), (0, 0))
        description: Any = scheme
        with _without_notices():
            self.code = SharedFeedbackCode(
                scheme=description,
                k=k,
                snr_db=snr_db - forward_db,
                feedback_noise_var=self._channel.feedback_noise_var * 10 ** (back_db / 10),
                peak_limit_db=peak_limit_db,
            ).build()
        if self.code.computes_answer:
            self._channel = Channel(snr_db, 10 ** (-return_snr_db / 10))

    def level(self, trim: float = 0.0) -> Level:
        """For unit power, or more or less by a `PowerTrim`. The receiver needs only its gain."""
        level = self.code.level_for(self._channel)
        return trimmed(self.code, level, trim) if self.code.keeps_power else level

    def transmitter(self, bits: Bits, level: Level, number: int = 0) -> Transmitter:
        return Transmitter(self.code, bits, level, number, self._channel)

    def receiver(self, frames: int, gain: float, number: int = 0) -> Receiver:
        return Receiver(self.code, frames, gain, number, self._channel)


@contextmanager
def _without_notices() -> Iterator[None]:
    """A measured channel is never quite one that a model was trained for."""
    log = logging.getLogger("loopwave")
    log.addFilter(keep := lambda record: "was trained for" not in str(record.msg))
    try:
        yield
    finally:
        log.removeFilter(keep)
