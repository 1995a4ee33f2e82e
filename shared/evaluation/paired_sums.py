"""Sums over pairs of numbers. They add up across sites, and give what the pairs themselves would."""

import math
from collections.abc import Iterable
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.special import stdtrit

from fedapnea.shared.core.schema import Schema
from fedapnea.shared.evaluation.ahi import FEWEST_PEOPLE, INTERVAL_LEVEL, AhiMapping

_Sum = Annotated[float, Field(ge=0, le=1e15)]
_LARGEST_TERM = 100.0  # That an `AhiMapping` takes.


class PairedSums(Schema):
    """Of weighted pairs (x, y), neither of which is negative."""

    n: _Sum = 0.0
    x: _Sum = 0.0
    y: _Sum = 0.0
    xx: _Sum = 0.0
    xy: _Sum = 0.0
    yy: _Sum = 0.0

    @classmethod
    def of(cls, x: ArrayLike, y: ArrayLike, weights: ArrayLike = 1.0) -> Self:
        x, y, weights = np.broadcast_arrays(x, y, weights)
        terms = {"n": 1, "x": x, "y": y, "xx": x * x, "xy": x * y, "yy": y * y}
        return cls(**{name: float(np.sum(weights * term)) for name, term in terms.items()})

    @classmethod
    def total(cls, parts: Iterable[Self]) -> Self:
        added = list(parts)
        return cls(**{name: sum(getattr(part, name) for part in added) for name in cls.model_fields})

    @property
    def mean_difference(self) -> float | None:
        """Of x minus y."""
        return (self.x - self.y) / self.n if self.n else None

    @property
    def difference_sd(self) -> float | None:
        if self.n <= 1:
            return None
        xx, xy, yy = self.centred
        return math.sqrt(max(xx - 2 * xy + yy, 0) / (self.n - 1))

    @property
    def correlation(self) -> float | None:
        xx, xy, yy = self.centred if self.n else (0, 0, 0)
        return xy / math.sqrt(xx * yy) if min(xx, yy) > 1e-9 else None

    @property
    def centred(self) -> tuple[float, float, float]:
        """The three sums of products, about the means."""
        return self.xx - self.x**2 / self.n, self.xy - self.x * self.y / self.n, self.yy - self.y**2 / self.n


def fit_ahi_mapping(roots: PairedSums) -> AhiMapping | None:
    """Fit on the square roots of apnea minutes an hour and of the AHI, with a weight of 1 for each person.

    The line is `AhiMapping.fit`'s. No errors of single people can be had from sums, so the margin is
    that of Student's prediction interval, averaged over the people's own x.
    """
    people = round(roots.n)
    if people < FEWEST_PEOPLE:
        return None
    xx, xy, yy = roots.centred
    slope = xy / xx if xx > 1e-9 else 0.0
    variance = max(yy - slope * xy, 0) / (people - 2) * (1 + 2 / people)
    margin = float(stdtrit(people - 2, (1 + INTERVAL_LEVEL) / 2)) * math.sqrt(variance)
    intercept = (roots.y - slope * roots.x) / roots.n
    if max(abs(slope), abs(intercept), margin) > _LARGEST_TERM:
        return None
    return AhiMapping(intercept=intercept, slope=slope, margin=margin, level=INTERVAL_LEVEL, people=people)
