"""The interface of a code with a list decoder."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from ...runtime.ports import Array


class ListCode(ABC):
    """Sends `k` bits in `n` real channel uses, and decodes them to `list_size` candidates."""

    k: int
    n: int
    list_size: int

    @abstractmethod
    def encode(self, bits: ArrayLike) -> Array:
        """Symbols `[frames, n]` of unit mean power for `[frames, k]`."""

    @abstractmethod
    def candidates(self, received: ArrayLike) -> Array:
        """Bits `[frames, list_size, k]` for samples `[frames, n]`."""
