"""Error-rate curves from a flowgraph."""

from .driver import sweep

__all__ = ["sweep"]
