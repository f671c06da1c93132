"""Friendly attacks: a transmitter shifts its power to where its receiver needs it."""

from .vector import AttackVector

__all__ = ["AttackVector"]
