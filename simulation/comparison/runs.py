"""Reduces the rows of predictions to counts by night, from which every figure follows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from fedapnea.shared.core.arrays import BoolArray, FloatArray, IntArray
from fedapnea.shared.evaluation.metrics import (
    Confusion,
    Reliability,
    count_pairs,
    count_scores,
    roc_auc,
    roc_curve,
)
from fedapnea.simulation.arms.outcome import LEFT_OUT
from fedapnea.simulation.comparison.resampling import estimate, mean_defined, resample_people, weighted_auc
from fedapnea.simulation.comparison.results import (
    CENTRALIZED,
    FEDERATED,
    FINETUNED,
    LOCAL,
    MEAN_FINETUNED,
    MEAN_LOCAL,
    Estimate,
)

_ROC_GRID = np.linspace(0, 1, 101)
_AUC_BINS = 1024
"""Resampled AUCs rank scores in this many quantiles, which moves them by less than 0.001."""

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class Cohort:
    """The test nights of one task, and the resamples of their people that all arms share."""

    nights: pd.DataFrame
    """`subject` and clinical `ahi`, indexed by record."""
    weights: FloatArray
    """How often each night counts, as (draw, night)."""

    @classmethod
    def of(cls, records: pd.Series, nights: pd.DataFrame) -> Cohort:
        tested = nights.set_index("record").loc[sorted(records.unique())]
        return cls(tested, resample_people(tested["subject"].to_numpy(str)))

    def people(self, among: BoolArray | slice = slice(None)) -> int:
        return len(set(self.nights["subject"].to_numpy()[among]))

    def confusion(self, by_night: Confusion, among: BoolArray | slice = slice(None)) -> Confusion:
        """Add up the counts of the nights, once for each draw."""
        return Confusion(self.weights[:, among] @ by_night.counts[among])

    def estimate(self, draws: Sequence[FloatArray], among: BoolArray | slice = slice(None)) -> Estimate:
        """Return the mean of a figure over runs, with its interval."""
        return estimate(mean_defined(draws), self.people(among))


@dataclass(frozen=True, eq=False)
class SeedRun:
    """One arm's predictions under one seed, over all folds."""

    seed: int
    by_night: Confusion
    scores: Mapping[str, FloatArray]
    """The draws of each of `SCORES`."""
    teacher_agreement: FloatArray
    roc: FloatArray
    reliability: Reliability


def count_runs(predictions: pd.DataFrame, cohort: Cohort) -> dict[str, list[SeedRun]]:
    """Return the runs of each arm of one task."""
    rows = predictions[["arm", "seed", "probability", "predicted", "reference", "teacher"]].assign(
        night=cohort.nights.index.get_indexer(predictions["record"])
    )
    runs: dict[str, list[SeedRun]] = {}
    for (arm, seed), run in rows.groupby(["arm", "seed"], observed=True):
        runs.setdefault(arm, []).append(_count_run(int(seed), run, cohort))
    return with_means(runs)


def with_means(by_arm: Mapping[str, list[_Item]]) -> dict[str, list[_Item]]:
    """Add the arms that average over sites, and put the arms in the order in which they are shown."""
    arms = dict(by_arm)
    for mean, prefix in ((MEAN_LOCAL, LOCAL), (MEAN_FINETUNED, FINETUNED)):
        if members := [item for arm, items in by_arm.items() if arm.startswith(prefix) for item in items]:
            arms[mean] = members
    first = [
        arm for arm in (FEDERATED, CENTRALIZED, MEAN_LOCAL, MEAN_FINETUNED, LEFT_OUT, "rules") if arm in arms
    ]
    others = sorted(arms.keys() - first, key=lambda arm: (arm.startswith(FINETUNED), natural_order(arm)))
    return {arm: arms[arm] for arm in first + others}


def natural_order(name: str) -> tuple[str, int, str]:
    """A sorting key that puts site-2 before site-10."""
    return name.rstrip("0123456789"), len(name), name


def _count_run(seed: int, rows: pd.DataFrame, cohort: Cohort) -> SeedRun:
    night, nights = rows["night"].to_numpy(np.int64), len(cohort.nights)
    reference, predicted = rows["reference"].to_numpy(bool), rows["predicted"].to_numpy(bool)
    probability = rows["probability"].to_numpy(np.float64)
    teacher = rows["teacher"].astype("Float64").to_numpy(np.float64, na_value=np.nan)
    taught = ~np.isnan(teacher)

    by_night = Confusion.by_group(reference, predicted, night, nights)
    against_teacher = Confusion.by_group(teacher[taught] == 1, predicted[taught], night[taught], nights)
    confusion = cohort.confusion(by_night)
    histograms = count_scores(reference, probability)
    return SeedRun(
        seed=seed,
        by_night=by_night,
        scores={
            "accuracy": confusion.accuracy,
            "sensitivity": confusion.sensitivity,
            "specificity": confusion.specificity,
            "f1": confusion.f1,
            "auc": np.r_[roc_auc(*histograms), _resample_auc(reference, probability, night, cohort)],
        },
        teacher_agreement=cohort.confusion(against_teacher).accuracy,
        roc=roc_curve(*histograms, _ROC_GRID),
        reliability=Reliability.of(reference, probability),
    )


def _resample_auc(reference: BoolArray, score: FloatArray, night: IntArray, cohort: Cohort) -> FloatArray:
    edges = np.sort(score)[:: len(score) // _AUC_BINS + 1]
    bins, shape = np.searchsorted(edges, score), (len(cohort.nights), len(edges) + 1)
    normal, apnea = (count_pairs(night[rows], bins[rows], shape) for rows in (~reference, reference))
    return weighted_auc(cohort.weights[1:], normal, apnea)
