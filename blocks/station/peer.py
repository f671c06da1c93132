"""What both stations keep of each other, and of how the transmission ended."""

import math
import secrets
from collections import Counter
from typing import Any

from .packets import Packet

# After this long without a word, a stranger in the peer's place is taken for its restart.
RESTART_SECONDS = 2.0
# A last word is not answered, so it is said several times.
LAST_WORDS = 4

_AVERAGED, _SETTLED = 32, 6


class Peer:
    """A station's view of the other. `ended` is set once it is over, with a `failure` or none.

    It waits `wait` seconds for the other to appear, and then `timeout` for each next word.
    """

    def __init__(self, name: str, wait: float, timeout: float) -> None:
        self.own_number = 1 + secrets.randbelow(0xFFFF)
        self.ended, self.failure = False, ""
        self.counts = Counter[str]()
        self.heard = self._odd_in_a_row = 0
        self._name, self._wait, self._timeout = name, wait, timeout
        self._heard_at: float | None = None
        self._noise_var = 0.0

    @property
    def snr_db(self) -> float:
        """Of the last few dozen bursts that came from the peer."""
        return -10 * math.log10(max(self._noise_var, 1e-9))

    def is_damaged(self, packet: Packet) -> bool:
        """Whether a burst is so much noisier than the last few that a part of it must be missing.

        Several in a row are taken for a change of the channel.
        """
        odd = self.heard >= _SETTLED and packet.noise_var > 2 * self._noise_var
        self._odd_in_a_row = self._odd_in_a_row + 1 if odd else 0
        self.counts["damaged"] += (damaged := 0 < self._odd_in_a_row <= _SETTLED)
        return damaged

    def note(self, packet: Packet, now: float) -> None:
        self.heard, self._heard_at = self.heard + 1, now
        self._noise_var += (packet.noise_var - self._noise_var) / min(self.heard, _AVERAGED)

    def silence(self, now: float) -> float:
        self._heard_at = now if self._heard_at is None else self._heard_at
        return now - self._heard_at

    def excuse(self, seconds: float) -> None:
        """Time in which this station was not listening is no silence of the other's."""
        if self._heard_at is not None:
            self._heard_at += seconds

    def absence(self, now: float, has_begun: bool) -> str | None:
        """Why to give up waiting, if it is time to."""
        if self.silence(now) <= (seconds := self._timeout if has_begun else self._wait):
            return None
        if has_begun:
            return f"the {self._name} has vanished: nothing was heard of it for {seconds:g} s"
        return f"no {self._name} answered in {seconds:g} s"

    def end(self, failure: str = "") -> None:
        if not self.ended:
            self.ended, self.failure = True, failure

    def report(self, *names: str) -> dict[str, Any]:
        return {f"{name}_bursts": self.counts[name] for name in names}
