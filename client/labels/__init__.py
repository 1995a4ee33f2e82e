"""Where labels are made: from a reference for the ECG model, and from a teacher for the student."""
