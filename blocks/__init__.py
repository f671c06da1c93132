"""The signal processing, one folder a subject."""
