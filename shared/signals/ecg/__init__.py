"""Heartbeats and the indicators of apnea, from an ECG or from beat times."""
