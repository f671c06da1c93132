"""Bits to symbols, and symbols to LLRs."""

from .modem import Modem

__all__ = ["Modem"]
