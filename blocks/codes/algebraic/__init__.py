"""Reed-Solomon and BCH codes."""
