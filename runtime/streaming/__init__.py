"""What passes between worker processes: queues, sockets and counters."""
