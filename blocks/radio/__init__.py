"""From symbols to samples and back, and the radios and programs on the other side."""
