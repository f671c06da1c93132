"""Benchmarks of the runtime, and of the commands around it."""
