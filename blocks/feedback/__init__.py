"""Codes whose transmitter listens to a return path."""

from .chunked import Chunked
from .code import FeedbackCode
from .concatenated import Concatenated
from .learned.models import load_model
from .linear import ChanceLove, SchalkwijkKailath
from .modulo_sk import ModuloSk

__all__ = [
    "ChanceLove",
    "Chunked",
    "Concatenated",
    "FeedbackCode",
    "ModuloSk",
    "SchalkwijkKailath",
    "load_model",
]
