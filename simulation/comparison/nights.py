"""Each night's AHI estimate, and how well the estimates agree with the clinic's."""

from collections.abc import Mapping, Sequence

import numpy as np

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.evaluation.ahi import estimate_ahi, severity, severity_grade
from fedapnea.shared.evaluation.metrics import ratio
from fedapnea.simulation.comparison.resampling import defined, mean_defined
from fedapnea.simulation.comparison.results import AhiAgreement, NightResult
from fedapnea.simulation.comparison.runs import Cohort, SeedRun

_NO_VARIANCE = 1e-12


def predicted_ahi(runs: Sequence[SeedRun]) -> list[FloatArray]:
    """Return each run's estimate for every night."""
    return [estimate_ahi(run.by_night.predicted_positives, run.by_night.total) for run in runs]


def reference_ahi(runs: Sequence[SeedRun]) -> list[FloatArray]:
    """Return what each run would have estimated, had it called every minute right."""
    return [estimate_ahi(run.by_night.positives, run.by_night.total) for run in runs]


def list_nights(arms: Mapping[str, Sequence[SeedRun]], cohort: Cohort) -> list[NightResult]:
    every_run = [run for runs in arms.values() for run in runs]
    minutes = np.max([run.by_night.total for run in every_run], axis=0)
    reference = mean_defined(reference_ahi(every_run))
    predicted = {arm: mean_defined(predicted_ahi(runs)) for arm, runs in arms.items()}
    clinical = _clinical_ahi(cohort)
    return [
        NightResult(
            record=record,
            subject=subject,
            minutes=int(minutes[night]),
            clinical_ahi=defined(clinical[night]),
            clinical_severity=severity(clinical[night]),
            reference_ahi=reference[night],
            ahi={arm: defined(ahi[night]) for arm, ahi in predicted.items()},
            severity={arm: severity(ahi[night]) for arm, ahi in predicted.items()},
        )
        for night, (record, subject) in enumerate(cohort.nights["subject"].items())
    ]


def compare_ahi(estimates: Sequence[FloatArray], cohort: Cohort) -> AhiAgreement | None:
    """Return the mean agreement of several runs with the clinical AHI, or None if no night has one."""
    clinical = _clinical_ahi(cohort)
    known = np.isfinite(clinical + mean_defined(estimates))
    if not known.any():
        return None
    r, error, same = (
        cohort.estimate(draws, known)
        for draws in zip(*(_agree(ahi, clinical, cohort.weights) for ahi in estimates), strict=True)
    )
    return AhiAgreement(nights=int(known.sum()), r=r, mean_absolute_error=error, severity_agreement=same)


def _clinical_ahi(cohort: Cohort) -> FloatArray:
    return cohort.nights["ahi"].astype("Float64").to_numpy(np.float64, na_value=np.nan)


def _agree(ahi: FloatArray, clinical: FloatArray, weights: FloatArray) -> tuple[FloatArray, ...]:
    """Return draws of Pearson's r, the mean absolute error and the share of equal severities."""
    known = np.isfinite(ahi + clinical)
    x, y = ahi[known], clinical[known]
    terms = [x, y, x * x, y * y, x * y, np.abs(x - y), severity_grade(x) == severity_grade(y)]
    weights = weights[:, known]
    mean_x, mean_y, xx, yy, xy, error, same = ratio(np.array(terms) @ weights.T, weights.sum(axis=1))
    variances = np.array([xx - mean_x**2, yy - mean_y**2])
    variances[variances <= _NO_VARIANCE * np.array([xx, yy])] = 0  # Rounding error is no spread.
    r = ratio(xy - mean_x * mean_y, np.sqrt(variances.prod(axis=0)))
    return np.clip(r, -1, 1), error, same
