"""The names of the feature sets. This module imports nothing heavy, so that settings can use them."""

from typing import Literal

FeatureSet = Literal[
    "heart", "heart-sleep", "bed", "raw-bcg", "features", "hrv", "tachogram", "waveform", "modes"
]
"""The forms in which a night is prepared for a model."""
WAVEFORM_FEATURE_SETS: tuple[FeatureSet, ...] = ("waveform", "modes")
SEGMENT_FEATURE_SETS: tuple[FeatureSet, ...] = ("features", "hrv", "tachogram", *WAVEFORM_FEATURE_SETS)
MODE_COUNT = 6
REMAINDER = MODE_COUNT + 1
Modes = tuple[Literal[1, 2, 3, 4, 5, 6, 7], ...]
"""Empirical modes of the ECG, quickest first. The last number is all that the others leave."""
