"""One learned code of variable length, for a wide range of channels."""
