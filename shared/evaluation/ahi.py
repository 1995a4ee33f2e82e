"""From minute predictions to a night's apnea-hypopnea index (AHI) and its severity."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from fedapnea.shared.core.arrays import BoolArray, FloatArray, IntArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.evaluation.metrics import ratio

SEVERITIES = ("normal", "mild", "moderate", "severe")
SEVERITY_LIMITS = (5.0, 15.0, 30.0)
"""The AHI, in events an hour, at which mild, moderate and severe apnea begin."""

AHI_METHOD = (
    "The AHI estimate is the number of minutes called apnea in each scored hour. A clinical AHI counts "
    "events in each hour of sleep, so the estimate cannot pass 60, and time awake lowers it."
)

INTERVAL_LEVEL = 0.9
FEWEST_PEOPLE = 10
"""With fewer, no error that was seen is large enough to be a 90% bound."""


def estimate_ahi(apnea_minutes: ArrayLike, scored_minutes: ArrayLike) -> FloatArray:
    """Return apnea minutes an hour, which stands in for the AHI. NaN where no minute was scored."""
    return ratio(np.multiply(apnea_minutes, 60.0), scored_minutes)


def severity_grade(ahi: ArrayLike) -> IntArray:
    """Return the place in `SEVERITIES` of each AHI, or -1 where it is NaN."""
    values = np.asarray(ahi, dtype=np.float64)
    return np.where(np.isnan(values), -1, np.digitize(values, SEVERITY_LIMITS))


def severity(ahi: float) -> str | None:
    """Name the severity of an AHI. NaN has none."""
    grade = int(severity_grade(ahi))
    return SEVERITIES[grade] if grade >= 0 else None


class AhiMapping(Schema):
    """From one model's apnea minutes an hour to the clinical AHI.

    It is a line between their square roots, on which scale a count's error is about the same at any size.
    """

    intercept: float = Field(ge=-100, le=100)
    slope: float = Field(ge=-100, le=100)
    margin: float = Field(ge=0, le=100)
    """Half the interval's width, on that scale."""
    level: float = Field(gt=0, lt=1)
    people: int = Field(ge=FEWEST_PEOPLE)

    def apply(self, minutes_an_hour: ArrayLike) -> FloatArray:
        """Return three rows: the AHI, and the low and the high end of its interval."""
        root = self.intercept + self.slope * np.sqrt(minutes_an_hour)
        return np.maximum([root, root - self.margin, root + self.margin], 0) ** 2

    @classmethod
    def fit(cls, minutes_an_hour: FloatArray, clinical_ahi: FloatArray, subjects: ArrayLike) -> AhiMapping:
        """Fit on nights that the model never saw. Each person counts once, however many nights they have.

        The margin is the jackknife's: a quantile of the errors of lines that each left one person out.
        """
        people, person, nights = np.unique(subjects, return_inverse=True, return_counts=True)
        if len(people) < FEWEST_PEOPLE:
            raise InputError(f"An AHI interval needs {FEWEST_PEOPLE} people, and there are {len(people)}.")
        x, y, weight = np.sqrt(minutes_an_hour), np.sqrt(clinical_ahi), 1 / nights[person]

        def line(keep: BoolArray) -> FloatArray:
            if not np.ptp(x[keep]):  # A model that says the same of every night has no slope to fit.
                return np.array([0.0, np.average(y[keep], weights=weight[keep])])
            return np.polyfit(x[keep], y[keep], 1, w=np.sqrt(weight[keep]))

        errors = np.array([abs(np.polyval(line(person != own), x[i]) - y[i]) for i, own in enumerate(person)])
        share = min(INTERVAL_LEVEL * (len(people) + 1) / len(people), 1)  # The next person is one more.
        margin = float(np.quantile(errors, share, weights=weight, method="inverted_cdf"))
        slope, intercept = line(np.ones(len(x), dtype=bool)).clip(-100, 100)
        margin = min(margin, 100)
        return cls(intercept=intercept, slope=slope, margin=margin, level=INTERVAL_LEVEL, people=len(people))
