"""Commands that measure fedapnea. They take too long to be tests."""
