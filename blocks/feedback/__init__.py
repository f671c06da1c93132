"""Codes whose transmitter listens to a return path."""

from .code import FeedbackCode
from .concatenated import Concatenated
from .linear import ChanceLove, SchalkwijkKailath

__all__ = ["ChanceLove", "Concatenated", "FeedbackCode", "SchalkwijkKailath"]
