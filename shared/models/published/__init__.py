"""The models of other papers, for comparison. Each docstring names its authors.

All train in our own loop, which replaces each paper's early stopping, weight averaging and search for a
threshold. A minute is judged by the one segment that is centred on it. Those that read the waveform want a
GPU, and the largest need a higher `max_request_mb` between hospitals. None has been tried in either place.
"""
