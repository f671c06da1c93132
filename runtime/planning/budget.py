"""A run's latency budget, and the batches and queues that follow from it."""

from typing import NamedTuple

from .wiring import Connection

DEFAULT_SECONDS = 0.5
# The batches that an edge holds at most.
WINDOW = 12
# A paced link needs about this many batches under way, or its clock runs dry.
_UNDER_WAY = 4


class Budget(NamedTuple):
    """The most `seconds` from the source to the end. Unless it was `stated`, speed comes first.

    `spanning` is an edge from the source straight to a sink that also ends the link, as an error
    meter's does. Its queue is all that is under way. Without one, each edge holds `window` batches.
    """

    seconds: float = DEFAULT_SECONDS
    stated: bool = False
    spanning: Connection | None = None
    window: int = WINDOW

    def batch_seconds(self, edges: list[Connection]) -> float:
        """The longest that a batch should last at a paced block."""
        return self.seconds / (_UNDER_WAY if self.spanning else 2 * len(edges))

    def for_pace(self, batch_seconds: float, edges: list[Connection]) -> "Budget":
        # A loop's own batches in flight need the whole window.
        if self.spanning or not batch_seconds or any(edge.input.feedback for edge in edges):
            return self
        window = int(self.seconds / batch_seconds / len(edges))
        return self._replace(window=min(max(window, 2), WINDOW))

    def for_copies(self, most: int) -> "Budget":
        """An edge that goes round so many copies has to hold a batch or two for each."""
        return self._replace(window=max(self.window, 2 * most + 2)) if most > 1 else self

    def for_lane(self, lanes: int) -> "Budget":
        return self._replace(window=max(-(-self.window // lanes), min(self.window, _UNDER_WAY)))


def spanning_edge(source: str, edges: list[Connection]) -> Connection | None:
    senders = {edge.source for edge in edges}
    joins = {edge.target for edge in edges if edge.source != source} - senders
    return next(
        (e for e in edges if e.source == source and e.target in joins and not e.lossy), None
    )
