"""Testing one model on labelled nights, as `score` runs it."""
