"""Codes whose transmitter listens to a return path."""

from .code import FeedbackCode
from .linear import ChanceLove, SchalkwijkKailath

__all__ = ["ChanceLove", "FeedbackCode", "SchalkwijkKailath"]
