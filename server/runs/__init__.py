"""A training between hospitals: its checkpoint, its trainer, and its results."""
