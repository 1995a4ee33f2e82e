"""How the shipped recipe does on people whom it never saw."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fedapnea.client.io import read
from fedapnea.client.scoring.model import load_model
from fedapnea.client.scoring.night import score_night
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.evaluation.ahi import AhiMapping, severity_grade
from fedapnea.shared.evaluation.metrics import Confusion, count_pairs, ranked_pairs, ratio
from fedapnea.shared.models.detector import THRESHOLD, read_metadata
from fedapnea.simulation.comparison.resampling import estimate, resample_people
from fedapnea.simulation.comparison.results import Estimate


class MinuteFigures(Schema):
    """Over every scored minute, the unusable ones too."""

    people: int
    nights: int
    minutes: int
    usable: float
    auc: Estimate
    accuracy: float
    sensitivity: float
    specificity: float


class AhiFigures(Schema):
    nights: int
    withheld: int
    r: Estimate
    mean_absolute_error: float
    bias: float
    same_severity: int
    covered: int
    median_width: float


class DatasetFigures(Schema):
    minutes: MinuteFigures
    ahi: AhiFigures | None


@dataclass(frozen=True, eq=False)
class HeldOut:
    minutes: pd.DataFrame
    """`dataset, subject, record, start_s, probability, usable, reference`"""
    nights: pd.DataFrame
    """`dataset, subject, record, clinical_ahi, minutes_an_hour`. The last is NaN where it is withheld."""

    @property
    def comparable(self) -> pd.DataFrame:
        return self.nights.dropna(subset=["clinical_ahi", "minutes_an_hour"])


def score_held_out(entries: Sequence[Entry], fold_models: Iterable[Path]) -> HeldOut:
    """Score each night as `fedapnea score` does, with the model that was kept from its person."""
    by_record = {entry.record: entry for entry in entries}
    minutes, nights = [], []
    for path in fold_models:
        model = load_model(path)
        for record in json.loads(read_metadata(path)["held_out"])["records"]:
            entry = by_record[record]
            night = score_night(read(entry.path), model)
            who = {"dataset": entry.dataset, "subject": entry.subject, "record": record}
            rate = night.apnea_minutes_an_hour if night.supports_ahi else None
            nights.append({**who, "clinical_ahi": entry.ahi, "minutes_an_hour": rate})
            if (reference := night.recording.reference) is not None:
                starts_s = reference.minute_start_s
                predicted = {
                    "probability": night.probability_at(reference.judged_start_s),
                    "usable": night.usable_at(starts_s),
                }
                minutes.append(
                    pd.DataFrame({**who, "start_s": starts_s, **predicted, "reference": reference.apnea})
                )
    numeric = {"clinical_ahi": float, "minutes_an_hour": float}
    return HeldOut(pd.concat(minutes, ignore_index=True), pd.DataFrame(nights).astype(numeric))


def fit_mapping(nights: pd.DataFrame) -> AhiMapping:
    return AhiMapping.fit(
        *(nights[name].to_numpy() for name in ("minutes_an_hour", "clinical_ahi", "subject"))
    )


def estimate_each_from_the_rest(nights: pd.DataFrame) -> pd.DataFrame:
    """Add `ahi`, `ahi_low` and `ahi_high`, from a line and a margin that never saw that night's person."""
    parts = []
    for subject, own in nights.groupby("subject"):
        mapping = fit_mapping(nights[nights["subject"] != subject])
        ahi, low, high = mapping.apply(own["minutes_an_hour"].to_numpy()).round(1)
        parts.append(own.assign(ahi=ahi, ahi_low=low, ahi_high=high))
    return pd.concat(parts)


def measure(held_out: HeldOut) -> dict[str, DatasetFigures]:
    """Return the figures of each data set."""
    estimated = estimate_each_from_the_rest(held_out.comparable)
    clinical = held_out.nights.dropna(subset="clinical_ahi")
    figures = {}
    for dataset, minutes in held_out.minutes.groupby("dataset"):
        nights = estimated[estimated["dataset"] == dataset]
        withheld = int((clinical["dataset"] == dataset).sum()) - len(nights)
        ahi = _ahi_figures(nights, withheld) if len(nights) else None
        figures[dataset] = DatasetFigures(minutes=_minute_figures(minutes), ahi=ahi)
    return figures


def _minute_figures(minutes: pd.DataFrame) -> MinuteFigures:
    truth, probability = minutes["reference"].to_numpy(), minutes["probability"].to_numpy()
    people, person = np.unique(minutes["subject"], return_inverse=True)
    scores, rank = np.unique(probability, return_inverse=True)
    normal, apnea = (
        count_pairs(person[own], rank[own], (len(people), len(scores))) for own in (~truth, truth)
    )
    drawn = resample_people(people)
    ranked = np.einsum("da,an,dn->d", drawn, ranked_pairs(normal, apnea), drawn)
    auc = ratio(ranked, (drawn @ apnea.sum(axis=1)) * (drawn @ normal.sum(axis=1)))
    confusion = Confusion.of(truth, probability >= THRESHOLD)
    return MinuteFigures(
        people=len(people),
        nights=minutes["record"].nunique(),
        minutes=len(minutes),
        usable=minutes["usable"].mean(),
        auc=estimate(auc, len(people)),
        accuracy=float(confusion.accuracy),
        sensitivity=float(confusion.sensitivity),
        specificity=float(confusion.specificity),
    )


def _ahi_figures(nights: pd.DataFrame, withheld: int) -> AhiFigures:
    ahi, clinical = nights["ahi"].to_numpy(), nights["clinical_ahi"].to_numpy()
    spreads = np.array(
        [np.cov(ahi, clinical, aweights=w, ddof=0) for w in resample_people(nights["subject"])]
    )
    r = ratio(spreads[:, 0, 1], np.sqrt(spreads[:, 0, 0] * spreads[:, 1, 1]))
    return AhiFigures(
        nights=len(nights),
        withheld=withheld,
        r=estimate(r, nights["subject"].nunique()),
        mean_absolute_error=np.abs(ahi - clinical).mean(),
        bias=(ahi - clinical).mean(),
        same_severity=int((severity_grade(ahi) == severity_grade(clinical)).sum()),
        covered=int(nights["clinical_ahi"].between(nights["ahi_low"], nights["ahi_high"]).sum()),
        median_width=(nights["ahi_high"] - nights["ahi_low"]).median(),
    )
