"""What all the searches of one recovery share."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from time import monotonic

from ..doubts import INTERRUPTION


@dataclass
class Search:
    """The workers and the limits. Without a limit, it ends after `patience` with no new check.

    Every choice goes by the `work` done, in estimated seconds, and none by the clock.
    """

    pool: Executor
    workers: int
    seed: int
    watch: Callable[[str], None]
    time_limit: float | None
    work_limit: float | None
    patience: float
    work: float = 0.0
    work_at_last_check: float = 0.0
    interrupted: bool = False
    began: float = field(default_factory=monotonic)

    def is_over(self) -> str:
        """Why the recovery should end now, or the empty string."""
        if self.interrupted:
            return INTERRUPTION
        if self.time_limit and monotonic() > self.began + self.time_limit:
            return f"the time limit of {self.time_limit:g} s was reached"
        if self.work_limit and self.work > self.work_limit:
            return f"the work limit of {self.work_limit:g} was reached"
        is_weary = self.work > self.work_at_last_check + self.patience
        if is_weary and not (self.time_limit or self.work_limit):
            return f"about {self.patience:.2g} s brought no new check"
        return ""
