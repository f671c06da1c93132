"""Learned feedback codes. Each has settings, a torch network to train, and a fast code to run."""
