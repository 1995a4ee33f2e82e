"""Setiawan and Lin (2022): deep networks on the quickest empirical modes of a minute of ECG."""
