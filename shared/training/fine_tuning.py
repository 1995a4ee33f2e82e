"""How a training that starts from a trained model differs. docs/training.md says how this was chosen."""

RATE_SCALE = 0.1
"""Of the learning rate that the model would otherwise get: a few nights must adapt it, not undo it."""
