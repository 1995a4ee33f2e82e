"""Recordings that come as columns of numbers, in text or MATLAB files, with little to say what they are."""
