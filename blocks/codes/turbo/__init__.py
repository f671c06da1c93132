"""The LTE turbo code."""
