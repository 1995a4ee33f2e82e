"""Running a trained network over a night."""
