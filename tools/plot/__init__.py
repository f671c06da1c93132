"""Error-rate curves as pictures."""

from .figure import plot

__all__ = ["plot"]
