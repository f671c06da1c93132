"""The page that `run --dashboard` serves."""
