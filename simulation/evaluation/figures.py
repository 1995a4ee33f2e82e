"""An evaluation's figures, with intervals from resampling people."""

import numpy as np
import pandas as pd

from fedapnea.shared.evaluation.ahi import SEVERITIES, severity_grade
from fedapnea.shared.evaluation.metrics import count_pairs, ratio
from fedapnea.simulation.comparison.nights import compare_ahi
from fedapnea.simulation.comparison.results import Estimate, EventScores
from fedapnea.simulation.comparison.runs import Cohort, count_runs
from fedapnea.simulation.comparison.tasks import count_events, describe_arm, describe_events
from fedapnea.simulation.evaluation.results import AhiFigures, CalibrationFigures, Figures, MinuteFigures
from fedapnea.simulation.evaluation.tables import EVENT_COLUMNS

_LIMIT_SDS = 1.96


def measure(nights: pd.DataFrame, predictions: pd.DataFrame) -> Figures:
    """Return the figures of these nights. `predictions` may hold those of others too."""
    rows = predictions[predictions["record"].isin(nights["record"])]
    minutes, calibration = _minutes(rows, nights) if len(rows) else (None, None)
    clinical = nights.dropna(subset="clinical_ahi")
    return Figures(
        people=nights["subject"].nunique(),
        nights=len(nights),
        seen_people=nights.loc[nights["seen"] == 1, "subject"].nunique(),
        minutes=minutes,
        calibration=calibration,
        events=_events(nights.dropna(subset=EVENT_COLUMNS)),
        ahi=_ahi(clinical.dropna(subset="ahi")),
        ahi_withheld=int(clinical["ahi"].isna().sum()),
    )


def _minutes(rows: pd.DataFrame, nights: pd.DataFrame) -> tuple[MinuteFigures, CalibrationFigures]:
    cohort = Cohort.of(rows["record"], nights)
    (run,) = count_runs(rows.assign(arm="model", seed=0, teacher=np.nan), cohort)["model"]
    arm, confusion = describe_arm([run], cohort, by_minute=False), cohort.confusion(run.by_night)
    squares = ((rows["probability"] - rows["reference"]) ** 2).groupby(rows["record"]).sum()
    brier = ratio(cohort.weights @ squares[cohort.nights.index].to_numpy(), confusion.total)
    minutes = MinuteFigures(
        **{name: value for name, value in arm if name in MinuteFigures.model_fields},
        minutes=len(rows),
        apnea_share=rows["reference"].mean(),
        usable_share=rows["usable"].mean(),
        precision=cohort.estimate([confusion.precision]),
        always_normal=cohort.estimate([1 - ratio(confusion.positives, confusion.total)]),
    )
    return minutes, CalibrationFigures(
        brier=cohort.estimate([brier]), error=arm.calibration_error, reliability=arm.reliability
    )


def _events(nights: pd.DataFrame) -> EventScores | None:
    if nights.empty:
        return None
    cohort = Cohort.of(nights["record"], nights)
    return describe_events([count_events(cohort.nights[EVENT_COLUMNS].to_numpy(float), cohort)], cohort)


def _ahi(nights: pd.DataFrame) -> AhiFigures | None:
    if nights.empty:
        return None
    cohort = Cohort.of(nights["record"], nights.rename(columns={"ahi": "estimate", "clinical_ahi": "ahi"}))
    ahi, low, high, clinical = cohort.nights[["estimate", "ahi_low", "ahi_high", "ahi"]].to_numpy().T

    def mean(values: np.ndarray) -> Estimate:
        return cohort.estimate([ratio(cohort.weights @ values, cohort.weights.sum(axis=1))])

    errors = ahi - clinical
    spread = _LIMIT_SDS * errors.std(ddof=1) if len(errors) > 1 else None
    table = count_pairs(severity_grade(clinical), severity_grade(ahi), (len(SEVERITIES), len(SEVERITIES)))
    return AhiFigures(
        **dict(compare_ahi([ahi], cohort) or {}),
        bias=mean(errors),
        limits_of_agreement=None if spread is None else (errors.mean() - spread, errors.mean() + spread),
        coverage=mean((low <= clinical) & (clinical <= high)) if np.isfinite(low).all() else None,
        severity=pd.DataFrame(table.astype(int), SEVERITIES, SEVERITIES).to_dict("index"),
    )
