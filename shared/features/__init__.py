"""A night in the form that a model reads. Each feature set is normalised by that night alone."""
