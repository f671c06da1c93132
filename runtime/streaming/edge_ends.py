"""One process's end of every edge, and the delivery of what arrives for them."""

from collections.abc import Callable
from functools import partial

from ..batch import Message
from ..planning.plan import Plan
from ..planning.wiring import leading_to
from .edges import Edge, ForeignEdge, RemoteEdge
from .lanes import DealingEdge, GatheringEdge
from .transport import Transport, lanes_of


class EdgeEnds:
    """`edges` has one for each of the plan's, whether or not it touches the process."""

    def __init__(self, plan: Plan, process: int, transport: Transport | None) -> None:
        self._plan, self._process, self._transport = plan, process, transport
        self._peers = lanes_of(plan, process) if transport else {}
        closing = [edge for edge in plan.edges if edge.input.feedback]
        self._looping = {edge for last in closing for edge in leading_to(last, plan.edges)}
        self._lanes: list[RemoteEdge] = []
        self._deliver: dict[int, Callable[[int, int, Message | None], None]] = {}
        self.edges = [self._end(index) for index in range(len(plan.edges))]

    def receive(self, seconds: float) -> bool:
        """Deliver the next packet, if one comes in so long."""
        if self._transport and (packet := self._transport.receive(seconds)):
            kind, lane, count, message = packet
            self._deliver[lane](kind, count, message)
            return True
        return False

    def catch_up(self) -> None:
        while self.receive(0):
            pass

    def flush(self) -> None:
        for lane in self._lanes:
            lane.flush()

    def _end(self, index: int) -> Edge:
        plan, connection = self._plan, self._plan.edges[index]
        numbers = [number for number in self._peers if number % len(plan.edges) == index]
        if not numbers:
            return Edge(connection, plan.signal(connection).rounds, plan.budget)
        senders, receivers = plan.copies(connection.source), plan.copies(connection.target)
        lanes = [self._lane(index, number, max(senders, receivers)) for number in numbers]
        self._lanes += lanes
        if senders == receivers == 1:
            self._deliver[index] = lanes[0].accept
            return lanes[0]
        is_sender = connection.source in plan.processes[self._process]
        kind, copies = (DealingEdge, senders) if is_sender else (GatheringEdge, receivers)
        end = kind(lanes, plan.budget, plan.copy_number(self._process), copies)
        for number, lane in zip(numbers, lanes, strict=True):
            self._deliver[number] = partial(end.accept, lane)
        return end

    def _lane(self, index: int, number: int, lanes: int) -> RemoteEdge:
        assert self._transport
        plan, connection, peer = self._plan, self._plan.edges[index], self._peers[number]
        is_foreign = isinstance(peer, str)
        return (ForeignEdge if is_foreign else RemoteEdge)(
            *(connection, plan.signal(connection).rounds, plan.budget.for_lane(lanes), number),
            peer=self._transport.peers[peer],
            catch_up=self.catch_up,
            urgent=connection in self._looping,
            shared=None if is_foreign else self._transport.shared,
        )
