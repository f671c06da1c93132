"""The kernels behind `LdpcDecoder`. All those of min-sum give the same result."""
