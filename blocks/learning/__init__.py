"""What every learned block shares: model files, and the interface to the trainer."""
