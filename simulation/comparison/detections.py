"""A detector's events against a reference: counts for each night, and the figures that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from fedapnea.client.data.nights import Night
from fedapnea.client.teacher.udf import LEFT_OUT, label_windows
from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.core.events import STEP_S, Events, Reference
from fedapnea.shared.evaluation.matching import match_events
from fedapnea.shared.evaluation.metrics import Confusion, ratio
from fedapnea.simulation.comparison.results import Estimate
from fedapnea.simulation.comparison.runs import Cohort

Unit = Literal["event", "window", "minute"]
_OUTCOMES = ("false_alarms", "misses", "hits")  # In the order of `Confusion`.


def count_detections(
    night: Night, reference: Reference, events: Events, minutes: BoolArray, correction_s: float = 0.0
) -> dict[str, float]:
    """Count by minute and, where the reference times its events, by event and by the UDF's windows.

    `correction_s` is how long after an event's end the detector's own response came.
    """
    counts = _tally("minute", (minutes & reference.apnea).sum(), minutes.sum(), reference.apnea.sum())
    if (truth := reference.events) is None:
        return counts
    ours, theirs = match_events(events, truth).T
    late_s = events.end_s[ours] + correction_s - truth.end_s[theirs]
    found, true = (
        label_windows(own, night.duration_s, night.unusable_ecg(), stride_s=STEP_S).label
        for own in (events, truth)
    )
    found, true = found[found != LEFT_OUT] > 0, true[true != LEFT_OUT] > 0
    return {
        **counts,
        **_tally("event", len(ours), len(events), len(truth)),
        **_tally("window", (found & true).sum(), found.sum(), true.sum()),
        "displacement_sum": float(late_s.sum()),
        "displacement_squares": float(late_s @ late_s),
    }


def _tally(unit: Unit, hits: float, detected: float, true: float) -> dict[str, float]:
    counts = (detected - hits, true - hits, hits)
    return {f"{unit}_{outcome}": float(count) for outcome, count in zip(_OUTCOMES, counts, strict=True)}


@dataclass(frozen=True, eq=False)
class Detections:
    """One detector's counts on the test nights, with `record` and `seed`."""

    rows: pd.DataFrame
    nights: pd.DataFrame
    """Those of the `Outcome`."""

    def score(self, unit: Unit, name: Literal["precision", "sensitivity", "f1"] = "f1") -> Estimate:
        return self._estimate(_columns(unit), lambda sums: getattr(_confusion(sums), name))

    def f1_over(self, other: "Detections", unit: Unit) -> Estimate:
        """Return the paired difference, on the nights that both have."""
        ours, theirs = (own.rows.set_index(["seed", "record"])[_columns(unit)] for own in (self, other))
        both = Detections(ours.join(theirs.add_suffix("_other"), how="inner").reset_index(), self.nights)
        columns = [*ours.columns, *(ours.columns + "_other")]
        return both._estimate(columns, lambda sums: _confusion(sums[:3]).f1 - _confusion(sums[3:]).f1)

    def displacement(self) -> tuple[Estimate, Estimate]:
        """Return the mean over matched events, in seconds, and their standard deviation."""
        columns = ["event_hits", "displacement_sum", "displacement_squares"]

        def spread(sums: FloatArray) -> FloatArray:
            mean, mean_square = ratio(sums[1:], sums[0])
            return np.sqrt(np.maximum(mean_square - mean**2, 0))

        return self._estimate(columns, lambda sums: ratio(sums[1], sums[0])), self._estimate(columns, spread)

    def _estimate(self, columns: list[str], figure: Callable[[FloatArray], FloatArray]) -> Estimate:
        """`figure` is given each column's sum over the nights, as (column, draw)."""
        rows = self.rows.reindex(columns=["seed", "record", *columns]).dropna()
        if rows.empty:
            return Estimate(value=None)
        cohort = Cohort.of(rows["record"], self.nights)
        by_night = (
            own.groupby("record")[columns].sum().reindex(cohort.nights.index, fill_value=0).to_numpy(float)
            for _, own in rows.groupby("seed")
        )
        return cohort.estimate([figure((cohort.weights @ counts).T) for counts in by_night])


def _columns(unit: Unit) -> list[str]:
    return [f"{unit}_{outcome}" for outcome in _OUTCOMES]


def _confusion(sums: FloatArray) -> Confusion:
    return Confusion(np.column_stack([np.zeros(sums.shape[1]), *sums]))
