"""The types and errors that everything else is written in."""
