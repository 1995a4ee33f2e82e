"""The studies. To add one, write its file and give it a line in `STUDIES`.

This module imports nothing heavy, so that `fedapnea study --list` answers at once.
"""

STUDIES = {
    "privacy": "Does a model give away who it was trained on, and what does hiding that cost?",
    "faults": "What does one faulty site do to each strategy?",
    "teacher": "Which teacher finds apneas best, and how well does it time them?",
    "student": "How good is the student really, and what do stride, baskets and bad labels do to it?",
    "scarcity": "How much do augmentation and federation each recover as apnea labels get rare?",
    "imbalance": "Does the DCGAN beat SMOTE, ADASYN and a plain class weight?",
    "models": "Which ECG model holds up on people it has never seen, and at what cost?",
    "decomposition": "Which empirical modes and scalograms of the ECG carry the signal?",
    "severity": "Can ECG that holds no event tell how severe a night's apnea is?",
}
"""Each study's question. The module of that name defines `STUDY`."""
