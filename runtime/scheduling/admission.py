"""Holding a source back, so that the batches under way keep to the latency budget."""

from collections import deque
from time import monotonic

from ..planning.plan import Plan
from ..ports import Signal
from ..streaming.edges import Edge

BATCHES_IN_FLIGHT = 4
# Without a stated budget, this many may always be under way, to keep the cores busy.
_FOR_SPEED = 3


def batches_in_flight(sent: Signal) -> int:
    """A batch of one asks for the true symbol-by-symbol loop, with nothing queued ahead."""
    return 1 if sent.batch == 1 else BATCHES_IN_FLIGHT


class Admission:
    """Watches the credit of the budget's spanning edge, which returns as each batch arrives."""

    def __init__(self, plan: Plan, edge: Edge) -> None:
        self._edge, self._seconds, self._most = edge, plan.budget.seconds, edge.window
        # The copies of a source each have an admission of their own.
        share = plan.copies(edge.connection.source)
        for loop in (plan.stages[each.target] for each in plan.edges if each.input.feedback):
            # More than a loop can take would only queue before it.
            in_flight = max(batches_in_flight(loop.outputs[0]), plan.copies(loop.name) // share)
            self._most = min(self._most, in_flight + (in_flight > 1))
        for_speed = _FOR_SPEED + max(map(plan.copies, plan.stages)) // share - 1
        self._least = self._allowed = 1 if plan.budget.stated else min(for_speed, self._most)
        # When each batch left, and how many were then under way.
        self._sent_at: deque[tuple[float, int]] = deque()

    def is_open(self) -> bool:
        while len(self._sent_at) > self._edge.under_way():
            # By Little's law, latency grows in step with the number under way.
            sent_at, under_way = self._sent_at.popleft()
            each = (monotonic() - sent_at) / under_way
            fitting = min(int(self._seconds / max(each, 1e-9)), self._allowed + 1, self._most)
            self._allowed = max(fitting, self._least)
        return len(self._sent_at) < self._allowed

    def note_sent(self) -> None:
        self._sent_at.append((monotonic(), len(self._sent_at) + 1))

    def widen(self) -> bool:
        """Let one more in for good, as some block holds batches back. False if it is no help."""
        if self.is_open() or self._edge.credit <= 0:
            return False
        self._least = self._allowed = len(self._sent_at) + 1
        return True
