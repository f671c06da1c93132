"""Codes whose transmitter listens to a return path."""

from .chunked import Chunked
from .code import FeedbackCode
from .concatenated import Concatenated
from .learned.models import load_model
from .linear import ChanceLove, SchalkwijkKailath

__all__ = [
    "ChanceLove",
    "Chunked",
    "Concatenated",
    "FeedbackCode",
    "SchalkwijkKailath",
    "load_model",
]
