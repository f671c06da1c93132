"""The recipes that come with Loopwave."""
