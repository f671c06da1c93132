"""Turning a flowgraph into a checked plan. It starts no process and opens no socket."""
