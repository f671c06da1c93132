"""Blocks for a stream that has no frames yet. They keep their state from batch to batch."""
