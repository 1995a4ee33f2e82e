"""How the shipped recipe does on people whom it never saw."""

import numpy as np
import pandas as pd

from fedapnea.shared.core.schema import Schema
from fedapnea.shared.evaluation.ahi import SEVERITY_LIMITS, severity_grade
from fedapnea.shared.evaluation.metrics import Confusion, count_pairs, ratio
from fedapnea.shared.models.detector import THRESHOLD
from fedapnea.shared.training.ahi_regression import MODERATE_AHI, AhiExample, AhiRegression
from fedapnea.simulation.comparison.resampling import estimate, resample_people, weighted_auc
from fedapnea.simulation.comparison.results import Estimate
from fedapnea.simulation.shipped.held_out import HeldOut

_MILD, _, _SEVERE = SEVERITY_LIMITS


class HeldOutMinutes(Schema):
    """Over every scored minute, the unusable ones too."""

    people: int
    nights: int
    minutes: int
    usable: float
    auc: Estimate
    accuracy: float
    sensitivity: float
    specificity: float
    all_normal: float
    """The accuracy of calling every minute normal."""


class HeldOutAhi(Schema):
    nights: int
    withheld: int
    r: Estimate
    mean_absolute_error: float
    bias: float
    same_severity: int
    covered: int
    median_width: float


class GroupFigures(Schema):
    """The nights that are known to be healthy, at least moderate, or severe."""

    healthy: int
    healthy_called_normal: int
    ill: int
    ill_called_ill: int
    severe: int
    severe_called_normal: int
    brier: float
    """Of the chance that the AHI is at least 15."""


class DatasetFigures(Schema):
    minutes: HeldOutMinutes
    ahi: HeldOutAhi | None
    groups: GroupFigures | None
    event_f1: float | None
    sleep_kappa: float | None


def fit_regression(nights: pd.DataFrame) -> AhiRegression:
    known = nights[["subject", "minutes_an_hour", "lowest", "highest"]].dropna()
    return AhiRegression.fit([AhiExample(*row) for row in known.itertuples(index=False)])


def estimate_from_other_folds(nights: pd.DataFrame) -> pd.DataFrame:
    """Add `ahi`, `ahi_low`, `ahi_high` and `at_least_15`, from a fit that never saw that night's fold."""
    parts = []
    for fold, own in nights.dropna(subset="minutes_an_hour").groupby("fold"):
        fitted, rates = fit_regression(nights[nights["fold"] != fold]), own["minutes_an_hour"]
        ahi, low, high = np.transpose([fitted.apply(rate) for rate in rates]).round(1)
        parts.append(
            own.assign(ahi=ahi, ahi_low=low, ahi_high=high, at_least_15=rates.map(fitted.at_least_15))
        )
    return pd.concat(parts).sort_index()


def measure(held_out: HeldOut) -> dict[str, DatasetFigures]:
    """Return the figures of each data set, for one arm."""
    estimated, figures = estimate_from_other_folds(held_out.nights), {}
    for dataset, minutes in held_out.minutes.groupby("dataset"):
        nights = held_out.nights[held_out.nights["dataset"] == dataset]
        known = estimated[estimated["dataset"] == dataset].dropna(subset="lowest")
        exact = known[known["lowest"] == known["highest"]]
        withheld = int(nights["lowest"].notna().sum()) - len(known)
        detected, timed, matched = nights[["detected", "timed", "matched"]].sum()
        figures[dataset] = DatasetFigures(
            minutes=minute_figures(minutes),
            ahi=_ahi_figures(exact, withheld) if len(exact) else None,
            groups=_group_figures(known) if len(known) else None,
            event_f1=2 * matched / (detected + timed) if timed else None,
            sleep_kappa=_kappa(nights),
        )
    return figures


def minute_figures(minutes: pd.DataFrame) -> HeldOutMinutes:
    truth, probability = minutes["reference"].to_numpy(), minutes["probability"].to_numpy()
    people, person = np.unique(minutes["subject"], return_inverse=True)
    scores, rank = np.unique(probability, return_inverse=True)
    normal, apnea = (
        count_pairs(person[own], rank[own], (len(people), len(scores))) for own in (~truth, truth)
    )
    auc = weighted_auc(resample_people(people), normal, apnea)
    confusion = Confusion.of(truth, probability >= THRESHOLD)
    return HeldOutMinutes(
        people=len(people),
        nights=minutes["record"].nunique(),
        minutes=len(minutes),
        usable=minutes["usable"].mean(),
        auc=estimate(auc, len(people)),
        accuracy=float(confusion.accuracy),
        sensitivity=float(confusion.sensitivity),
        specificity=float(confusion.specificity),
        all_normal=1 - truth.mean(),
    )


def _ahi_figures(nights: pd.DataFrame, withheld: int) -> HeldOutAhi:
    ahi, clinical = nights["ahi"].to_numpy(), nights["lowest"].to_numpy()
    spreads = np.array(
        [np.cov(ahi, clinical, aweights=w, ddof=0) for w in resample_people(nights["subject"])]
    )
    r = ratio(spreads[:, 0, 1], np.sqrt(spreads[:, 0, 0] * spreads[:, 1, 1]))
    return HeldOutAhi(
        nights=len(nights),
        withheld=withheld,
        r=estimate(r, nights["subject"].nunique()),
        mean_absolute_error=np.abs(ahi - clinical).mean(),
        bias=(ahi - clinical).mean(),
        same_severity=int((severity_grade(ahi) == severity_grade(clinical)).sum()),
        covered=int(nights["lowest"].between(nights["ahi_low"], nights["ahi_high"]).sum()),
        median_width=(nights["ahi_high"] - nights["ahi_low"]).median(),
    )


def _group_figures(nights: pd.DataFrame) -> GroupFigures:
    ahi, lowest, highest = (nights[name] for name in ("ahi", "lowest", "highest"))
    healthy, ill, severe = (lowest < _MILD) & (highest <= _MILD), lowest >= MODERATE_AHI, lowest >= _SEVERE
    return GroupFigures(
        healthy=int(healthy.sum()),
        healthy_called_normal=int((healthy & (ahi < _MILD)).sum()),
        ill=int(ill.sum()),
        ill_called_ill=int((ill & (ahi >= MODERATE_AHI)).sum()),
        severe=int(severe.sum()),
        severe_called_normal=int((severe & (ahi < _MILD)).sum()),
        brier=((nights["at_least_15"] - ill) ** 2).mean(),
    )


def _kappa(nights: pd.DataFrame) -> float | None:
    """Cohen's, for sleep against wake."""
    names = ["wake_as_wake", "wake_as_sleep", "sleep_as_wake", "sleep_as_sleep"]
    counts = nights[names].sum().to_numpy().reshape(2, 2)
    if not counts.any():
        return None
    shares = counts / counts.sum()
    by_chance = shares.sum(axis=0) @ shares.sum(axis=1)
    return float((np.trace(shares) - by_chance) / (1 - by_chance))
