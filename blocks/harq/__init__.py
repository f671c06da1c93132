"""Hybrid ARQ: a code that is sent a piece at a time, until the receiver has it."""
