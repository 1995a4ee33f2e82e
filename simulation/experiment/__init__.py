"""The plan of a simulation: every fold's sites and job, checked before any training."""
