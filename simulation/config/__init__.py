"""The settings of a simulation."""
