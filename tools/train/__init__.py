"""The one trainer, for every learned block."""
