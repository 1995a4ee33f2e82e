"""The studies. To add one, write its file and give it a line in `STUDIES`.

This module imports nothing heavy, so that `fedapnea study --list` answers at once.
"""

STUDIES = {
    "privacy": "Does a model give away who it was trained on, and what does hiding that cost?",
    "faults": "What does one faulty site do to each strategy?",
}
"""Each study's question. The module of that name defines `STUDY`."""
