"""What scorers said of a night, from the files beside it or from its own annotations."""
