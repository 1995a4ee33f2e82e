"""The rows that an evaluation's figures are worked out from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple

import numpy as np
import pandas as pd

from fedapnea.client.data.seen import NightIdentity
from fedapnea.client.scoring.evaluate_night import EvaluatedNight
from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.models.detector import THRESHOLD

_OF_SCORE = ("ahi", "ahi_low", "ahi_high", "severity", "clinical_ahi", "usable_minutes", "simulated")
EVENT_COLUMNS = ["matched_events", "detected_events", "reference_events"]


def nights_table(
    entries: Sequence[Entry],
    identities: Sequence[NightIdentity],
    evaluated: Mapping[str, EvaluatedNight],
    seen: Collection[str],
) -> pd.DataFrame:
    rows = [
        {
            "record": who.record,
            "subject": who.subject,
            "dataset": who.dataset,
            "site": entry.site,
            "seen": int(who.subject in seen),
            **{name: getattr(night.summary, name) for name in _OF_SCORE},
            "labelled_minutes": len(night.start_s),
            **dict(zip(EVENT_COLUMNS, astuple(night.events) if night.events else [None] * 3, strict=True)),
            "warnings": " ".join(night.summary.warnings),
        }
        for entry, who in zip(entries, identities, strict=True)
        if (night := evaluated.get(who.record))
    ]
    ahis = dict.fromkeys(("ahi", "ahi_low", "ahi_high", "clinical_ahi"), "float64")
    return pd.DataFrame(rows).astype(ahis | dict.fromkeys(EVENT_COLUMNS, "Int64"))


def predictions_table(nights: pd.DataFrame, evaluated: Mapping[str, EvaluatedNight]) -> pd.DataFrame:
    def column(name: str) -> np.ndarray:
        return np.concatenate([getattr(evaluated[record], name) for record in nights["record"]])

    who = nights.loc[nights.index.repeat(nights["labelled_minutes"]), "record":"seen"]
    probability = column("probability")
    return who.reset_index(drop=True).assign(
        start_s=column("start_s"),
        duration_s=MINUTE_S,
        probability=probability,
        predicted=(probability >= THRESHOLD).astype(np.int8),
        reference=column("reference").astype(np.int8),
        usable=column("usable").astype(np.int8),
    )
