"""Blind recovery: finding a linear block code from its noisy words."""

from .recovery import recover
from .result import Recovered

__all__ = ["Recovered", "recover"]
