"""Metrics by minute, by event and by night."""
