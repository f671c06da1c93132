"""What the loop costs HARQ, beside its decoders alone."""

from typing import Any

from ...runtime import Flowgraph, Offline
from .figure import Figure, Row, seconds_per_call

_FRAMES = 128


def rows() -> list[Row]:
    return [_row(algorithm) for algorithm in ("sum_product", "min_sum")]


def _row(algorithm: str) -> Row:
    graph = Flowgraph.load("harq_link", snr_db=0.0, algorithm=algorithm)

    def in_the_loop(seconds: float) -> Figure:
        summary = graph.run(duration=seconds, fused=True)
        return Figure(summary["frames"] / summary["seconds"], summary["bler"])

    def alone(seconds: float) -> Figure:
        calls = _decoder_calls(graph)
        each = seconds_per_call(lambda: [decode(*given) for decode, given in calls], seconds)
        return Figure(_FRAMES / each)

    work = f"harq_link, k = 1024, 0 dB, {algorithm}, one process"
    return Row(f"harq_{algorithm}", work, "frames/s", in_the_loop, {"Its decodes alone": alone})


def _decoder_calls(graph: Flowgraph) -> list[tuple[Any, tuple[Any, ...]]]:
    """Every decode that the link makes for some frames, with what it was given."""
    calls: list[tuple[Any, tuple[Any, ...]]] = []
    with Offline(graph) as link:
        mother = vars(link.blocks["receiver"])["scheme"].mother
        decode = mother.decode

        def recorded(*given: Any) -> Any:
            calls.append((decode, given))
            return decode(*given)

        mother.decode = recorded
        for number in range(2):
            link.run(number, _FRAMES // 2)
    return calls
