"""When each block of a worker process runs."""
