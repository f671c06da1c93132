"""A batch of frames as a block sees it, and the random stream that belongs to it."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from .ports import Array

_MASK = (1 << 64) - 1


def stream_key(seed: int, name: str) -> int:
    """The root of one block's random streams."""
    digest = hashlib.blake2b(f"{seed}/{name}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


class Batch:
    """The context of one call to `Block.work`.

    `number` counts batches from the source, and `round` the trips of this batch round a loop.
    `frames` is how many frames it holds, or how many a source is asked for. `created` is the
    monotonic time at which it left the source. `tags` is a small dictionary of numbers and
    text that travels downstream with the block's changes.
    """

    __slots__ = ("_rng", "_stream", "created", "frames", "number", "round", "tags")

    def __init__(
        self,
        number: int = 0,
        round: int = 0,
        frames: int = 1,
        created: float = 0.0,
        tags: dict[str, Any] | None = None,
        stream: int = 0,
    ) -> None:
        self.number = number
        self.round = round
        self.frames = frames
        self.created = created
        self.tags = {} if tags is None else tags
        self._stream = stream
        self._rng: np.random.Generator | None = None

    @property
    def key(self) -> int:
        """63 random bits that depend on the seed, the block's name, the batch and the round."""
        # The finaliser of SplitMix64, over a counter that leaves 2^20 rounds to each batch.
        z = (self._stream + ((self.number << 20) + self.round) * 0x9E3779B97F4A7C15) & _MASK
        z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
        z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & _MASK
        return (z ^ (z >> 31)) >> 1

    @property
    def rng(self) -> np.random.Generator:
        """A NumPy generator seeded with `key`."""
        if self._rng is None:
            self._rng = np.random.Generator(np.random.SFC64(self.key))
        return self._rng


class Answer(NamedTuple):
    """What came back on a feedback port."""

    samples: Array
    tags: dict[str, Any]


class Message(NamedTuple):
    """One round of one batch on an edge."""

    number: int
    round: int
    created: float
    tags: dict[str, Any]
    array: Array
