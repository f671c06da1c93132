"""Measuring a link."""

from .counts import ErrorCounts

__all__ = ["ErrorCounts"]
