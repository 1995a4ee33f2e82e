"""The models that read the ECG as it is."""
