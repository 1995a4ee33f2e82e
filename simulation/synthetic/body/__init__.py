"""What a sleeper does in a night: pauses, breaths, heartbeats and movements."""
