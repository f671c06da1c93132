"""The trained models that come with Loopwave."""
