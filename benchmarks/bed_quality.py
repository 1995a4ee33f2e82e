"""Fit the weights of the bed tracker's quality estimate, or test `usable` on other simulated people.

python -m benchmarks.bed_quality fit
python -m benchmarks.bed_quality test
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from benchmarks.bed_cases import HEARTS, NO_HEARTS, make_case
from fedapnea.shared.features.bed_beats import detect_bed_beats, track_bed
from fedapnea.shared.signals.bcg.quality import measure_features

PEOPLE, FIT_SEED, TEST_SEED = 12, 101, 303
DELAY_S = 0.25  # Roughly from the R peak to the body's recoil.
TOLERANCE = 0.08


def is_right(ends_s, intervals_s, true_s):
    if not len(true_s):
        return np.zeros(len(ends_s), bool)
    nearest = np.searchsorted((true_s[2:] + true_s[1:-1]) / 2, ends_s - DELAY_S)
    return np.abs(intervals_s / np.diff(true_s)[nearest] - 1) < TOLERANCE


def fit():
    """The tracker chooses its tracks by the present weights, so run this again after a large change."""
    tables = []
    for kind, index in product(HEARTS + NO_HEARTS, range(PEOPLE)):
        if kind == "machine" or (kind in NO_HEARTS and index >= PEOPLE / 2):  # A rule finds machines.
            continue
        bcg, true_s = make_case(kind, index, FIT_SEED)
        for beats in track_bed(bcg).stretches:
            table = pd.DataFrame(measure_features(beats.track))
            tables.append(table.assign(right=is_right(beats.times_s[1:], np.diff(beats.times_s), true_s)))
    features = pd.concat(tables)
    right, scale = features.pop("right"), features.abs().mean()
    model = LogisticRegression(fit_intercept=False, max_iter=1000, tol=1e-6).fit(features / scale, right)
    print((model.coef_[0] / scale).round(2).to_json(indent=4))


def test():
    rows = {}
    for kind in HEARTS + NO_HEARTS:
        usable, right = [], []
        for index in range(PEOPLE):
            bcg, true_s = make_case(kind, index, TEST_SEED)
            beats = detect_bed_beats(bcg)
            usable += beats.usable.tolist()
            right += is_right(beats.time_s, beats.interval_s, true_s).tolist()
        wrong = ~np.array(right)[usable]
        rows[kind] = {
            "right": np.mean(right),
            "usable": np.mean(usable),
            "usable but wrong": wrong.sum() / max(len(wrong), 1),
        }
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    {"fit": fit, "test": test}[sys.argv[1]]()
