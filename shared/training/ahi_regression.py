"""From a model's rate of apnea in each hour of sleep to the clinical AHI, fitted on people it never saw.

A straight line fits badly: every model finds a few apnea minutes in healthy nights, and the AHI climbs
steeply just above that. So it is a rising curve, between square roots.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field
from scipy.optimize import least_squares, minimize
from scipy.special import expit

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.evaluation.ahi import FEWEST_PEOPLE, INTERVAL_LEVEL, SEVERITY_LIMITS

MODERATE_AHI = SEVERITY_LIMITS[1]
_KNOTS = np.array([0, 1.5, 2.25, 3, 4, 6, 60**0.5])
_ROBUST_ERROR = 0.5  # A larger error pulls no harder, so one missed night does not bend the curve.
_BOUND_INSET = 0.8  # An AHI that is known to be under 5 is more like 2 than 4.9.
_STIFFNESS = 0.3  # Draws each piece's slope towards 1, which decides it where there are no nights.
_ERROR_POWER = 0.75  # Errors grow with the AHI, and are about even on this scale.
_FOLDS = 20
_CHANCE_PRIOR = (0.0, 1.5)  # The logit at 15 minutes an hour, and its slope.
_CHANCE_STIFFNESS = 0.5

_Figure = Annotated[float, Field(ge=-1000, le=1000)]


@dataclass(frozen=True)
class AhiExample:
    """A night that the model never saw. Its clinical AHI lies between two bounds, which are often equal."""

    subject: str
    minutes_an_hour: float
    lowest: float
    highest: float


class AhiRegression(Schema):
    kind: Literal["regression"] = "regression"
    roots: tuple[_Figure, ...] = Field(min_length=len(_KNOTS), max_length=len(_KNOTS))
    """The square root of the AHI at each knot."""
    margin: float = Field(ge=0, le=1000)
    """Half the interval's width, between AHIs raised to `_ERROR_POWER`."""
    level: float = Field(gt=0, lt=1)
    chance: tuple[_Figure, _Figure]
    """A logistic regression for an AHI of at least 15."""
    people: int = Field(ge=FEWEST_PEOPLE)

    def apply(self, minutes_an_hour: float) -> FloatArray:
        """Return the AHI, and the low and the high end of its interval."""
        ahi = max(np.interp(np.sqrt(minutes_an_hour), _KNOTS, self.roots), 0) ** 2
        return np.maximum(ahi**_ERROR_POWER + self.margin * np.array([0, -1, 1]), 0) ** (1 / _ERROR_POWER)

    def at_least_15(self, minutes_an_hour: float) -> float:
        return float(expit(self.chance[0] + self.chance[1] * (minutes_an_hour**0.5 - MODERATE_AHI**0.5)))

    @classmethod
    def fit(cls, examples: Sequence[AhiExample]) -> Self:
        """Each person counts once. The margin is from a Laplace fit to the errors of curves without them."""
        people, person, nights = np.unique(
            [example.subject for example in examples], return_inverse=True, return_counts=True
        )
        x, low, high = np.sqrt([(e.minutes_an_hour, e.lowest, e.highest) for e in examples]).reshape(-1, 3).T
        weight, exact = 1 / nights[person], low == high
        if (known := len(set(person[exact]))) < FEWEST_PEOPLE:
            raise InputError(f"An AHI interval needs {FEWEST_PEOPLE} people, and there are {known}.")
        errors = np.zeros(len(x))
        for fold in range(min(_FOLDS, len(people))):
            out = person % _FOLDS == fold
            roots = _fit_curve(x[~out], low[~out], high[~out], weight[~out])
            fitted = np.interp(x[out], _KNOTS, roots)
            errors[out] = np.abs(fitted ** (2 * _ERROR_POWER) - low[out] ** (2 * _ERROR_POWER))
        # Of a few dozen people, a plain quantile would be the error of the second or third worst alone.
        margin = -np.log(1 - INTERVAL_LEVEL) * np.average(errors[exact], weights=weight[exact])
        limit = MODERATE_AHI**0.5
        decided = (low >= limit) | (high < limit)
        return cls(
            roots=_fit_curve(x, low, high, weight).tolist(),
            margin=margin,
            level=INTERVAL_LEVEL,
            chance=_fit_chance(x[decided] - limit, 1.0 * (low[decided] >= limit), weight[decided]).tolist(),
            people=len(people),
        )


def _fit_curve(x: FloatArray, low: FloatArray, high: FloatArray, weight: FloatArray) -> FloatArray:
    inset = np.minimum(_BOUND_INSET, (high - low) / 2)
    low, high = low + inset * (low > 0), high - inset

    def roots(parameters: FloatArray) -> FloatArray:
        return np.cumsum(parameters * np.r_[1, np.diff(_KNOTS)])

    def residuals(parameters: FloatArray) -> FloatArray:
        fitted = np.interp(x, _KNOTS, roots(parameters))
        error = (fitted - fitted.clip(low, high)) / _ROBUST_ERROR
        robust = _ROBUST_ERROR * error * np.sqrt(2 / (1 + np.hypot(1, error)))  # Squares to pseudo-Huber.
        return np.r_[np.sqrt(weight) * robust, _STIFFNESS * (parameters[1:] - 1)]

    return roots(least_squares(residuals, np.r_[0.1, np.ones(len(_KNOTS) - 1)], bounds=(0, np.inf)).x)


def _fit_chance(x: FloatArray, moderate: FloatArray, weight: FloatArray) -> FloatArray:
    def loss(parameters: FloatArray) -> float:
        logits = parameters[0] + parameters[1] * x
        penalty = _CHANCE_STIFFNESS / 2 * np.sum((parameters - _CHANCE_PRIOR) ** 2)
        return float(weight @ (np.logaddexp(0, logits) - moderate * logits) + penalty)

    return minimize(loss, np.array(_CHANCE_PRIOR), bounds=[(None, None), (0, None)]).x
