"""Where streams begin and end."""
