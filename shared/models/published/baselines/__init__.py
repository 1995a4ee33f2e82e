"""The two models that papers on apnea in the ECG are usually measured against."""
