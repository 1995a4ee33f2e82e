"""What an ECG lead and a bed record of a body."""
