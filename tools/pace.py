"""How fast and how busy each block has lately been."""

from typing import NamedTuple

from .summary_text import Summary


class Pace(NamedTuple):
    """`rate` is in frames a second. The `bottleneck` is the busiest block."""

    rate: float
    load: float
    bottleneck: bool


def paces(earlier: Summary, now: Summary) -> list[Pace]:
    """Between two summaries, or since the start if they are the same one."""
    since = earlier["seconds"] if earlier is not now else 0.0
    span, found = now["seconds"] - since, []
    for before, block in zip(earlier["blocks"], now["blocks"], strict=True):
        frames = block["frames"] - (before["frames"] if since else 0)
        busy = block["load"] * now["seconds"] - before["load"] * since
        found.append((frames / span, min(1.0, max(0.0, busy / span))))
    busiest = max(range(len(found)), key=lambda index: found[index][1])
    return [
        Pace(rate, load, index == busiest and load > 0) for index, (rate, load) in enumerate(found)
    ]
