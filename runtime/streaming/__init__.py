"""Streaming inside one worker: queues, sockets, and the loop that calls the blocks."""
