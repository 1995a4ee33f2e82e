"""What a data folder says: which files are nights, whose they are, and from which data set."""
