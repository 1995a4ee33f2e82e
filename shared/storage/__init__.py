"""Reading text and settings, and writing files so that a crash leaves no half of one."""
