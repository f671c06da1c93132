"""Reading and writing files. The lowest layer: it imports none of the runtime's other folders."""
