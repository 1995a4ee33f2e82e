"""Heartbeats, breathing and movement from a bed sensor alone, whatever its channels, gains and rate."""
