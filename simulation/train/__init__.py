"""Training on everybody: the centralized arm of a simulation, with nobody held out."""
