"""A site at a real hospital: its folder, its people, its answers and its check."""
