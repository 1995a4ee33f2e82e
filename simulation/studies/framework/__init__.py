"""What all studies share: their design, their running and resuming, and their results."""
