"""Codes whose transmitter listens to a return path."""

from .adaptive.code import Adaptive
from .chunked import Chunked
from .code import FeedbackCode
from .designed.concatenated import Concatenated
from .designed.linear import ChanceLove, SchalkwijkKailath
from .designed.modulo_sk import ModuloSk
from .designed.posterior_matching import PosteriorMatching
from .ends import Decision
from .learned.models import load_model
from .variable_length import VariableLengthCode

__all__ = [
    "Adaptive",
    "ChanceLove",
    "Chunked",
    "Concatenated",
    "Decision",
    "FeedbackCode",
    "ModuloSk",
    "PosteriorMatching",
    "SchalkwijkKailath",
    "VariableLengthCode",
    "load_model",
]
