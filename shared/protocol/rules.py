"""The rule teacher's settings, and how they are chosen from counts that sites add up.

Calibration has three stages. In each, every night gives a row (hits, false alarms, misses) for each
candidate on a fixed grid, and the candidate with the best F1 over the summed rows wins.
"""

from itertools import combinations, product
from typing import Literal, Self, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from fedapnea.shared.core.arrays import FloatArray

Indicator = Literal["dhr", "lfhf", "edr"]
INDICATORS: tuple[Indicator, ...] = get_args(Indicator)


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Rule(_Settings):
    """What every indicator's rule has. Its threshold is the night's `percentile`, but at least `floor`."""

    percentile: float = Field(ge=0, le=100)
    floor: float = Field(gt=0)
    """In the indicator's unit. A percentile alone would find events in the healthiest night."""
    displacement_s: float = Field(ge=-120, le=120)
    """The time of the peak response minus the end of the apnea."""


class PeakRule(Rule):
    """Fires where at least `peaks` peaks pass the threshold within `window_s`."""

    peaks: int = Field(ge=1, le=10)
    window_s: int = Field(ge=10, le=300)


class SustainedRule(Rule):
    """Fires where the indicator stays above the threshold for `duration_s`."""

    duration_s: int = Field(ge=1, le=300)


class Consensus(_Settings):
    """An event needs `votes` of the `voters`, or all of them where a recording has fewer."""

    voters: tuple[Indicator, ...] = Field(default=INDICATORS, min_length=1)
    votes: int = Field(default=2, ge=1)

    @model_validator(mode="after")
    def _can_be_reached(self) -> Self:
        if len(set(self.voters)) < max(self.votes, len(self.voters)):
            raise ValueError("voters must differ, and be at least as many as the votes")
        return self


class RuleSettings(_Settings):
    """Everything that the rule teacher needs. The defaults serve a site that has no references."""

    dhr: PeakRule = PeakRule(percentile=50, floor=1, displacement_s=4, peaks=1, window_s=30)
    lfhf: SustainedRule = SustainedRule(percentile=30, floor=8, displacement_s=-6, duration_s=10)
    edr: PeakRule = PeakRule(percentile=30, floor=0.5, displacement_s=-2, peaks=1, window_s=30)
    consensus: Consensus = Consensus()
    event_s: float = Field(default=30.0, ge=10, le=120)
    """The length given to every event. The indicators time an apnea's end, but not its start."""

    def rule(self, name: Indicator) -> PeakRule | SustainedRule:
        return getattr(self, name)


CALIBRATION_STAGES = 3
RULE_STAGE, DISPLACEMENT_STAGE, CONSENSUS_STAGE = range(CALIBRATION_STAGES)

PERCENTILES = (30.0, 50.0, 60.0, 70.0, 80.0, 90.0, 95.0)
FLOORS: dict[Indicator, tuple[float, ...]] = {
    "dhr": (0.5, 1.0, 2.0, 3.0, 4.0, 6.0),
    "lfhf": (1.0, 2.0, 3.0, 5.0, 8.0, 12.0),
    "edr": (0.3, 0.4, 0.5, 0.6, 0.7, 0.8),
}
_BURSTS = [{"peaks": n, "window_s": w} for n, w in ((1, 30), (2, 30), (2, 40), (3, 30), (3, 40), (4, 40))]
PATTERNS: dict[Indicator, list[dict[str, int]]] = {
    "dhr": _BURSTS,
    "lfhf": [{"duration_s": duration_s} for duration_s in (5, 10, 15, 20, 30, 45)],
    "edr": _BURSTS,
}
DISPLACEMENTS_S = tuple(float(seconds) for seconds in range(-30, 31, 2))
CONSENSUSES = tuple(
    Consensus(voters=voters, votes=votes)
    for size in (1, 2, 3)  # Of equals the first wins, so a voter that no night had is not enlisted.
    for voters in combinations(INDICATORS, size)
    for votes in range(size, 0, -1)
)
_COUNT_SHAPES = (
    (len(INDICATORS), len(_BURSTS), len(PERCENTILES), len(FLOORS["dhr"]), 3),
    (len(INDICATORS), len(DISPLACEMENTS_S), 3),
    (len(CONSENSUSES), 3),
)
"""The shape of each stage's counts. The last axis is hits, false alarms and misses."""


def choose_rules(stage: int, counts: FloatArray, settings: RuleSettings) -> RuleSettings:
    """Return `settings` with one stage's part set to the best of its grid, given the summed counts.

    What has no hit anywhere on its grid, such as EDR where no night has a waveform, stays as it was.
    """
    if counts.shape != count_shape(stage) or not (np.isfinite(counts) & (counts >= 0)).all():
        raise ValueError(f"Stage {stage} needs finite counts from 0 up, of shape {count_shape(stage)}.")
    if stage == CONSENSUS_STAGE:
        return settings.model_copy(update={"consensus": _best(list(CONSENSUSES), counts, settings.consensus)})
    rules = {}
    for name, own_counts in zip(INDICATORS, counts, strict=True):
        rule = settings.rule(name)
        candidates = [rule.model_copy(update=change) for change in _changes(stage, name)]
        rules[str(name)] = _best(candidates, own_counts, rule)
    return settings.model_copy(update=rules)


def count_shape(stage: int) -> tuple[int, ...]:
    if not 0 <= stage < CALIBRATION_STAGES:
        raise ValueError(f"Calibration has stages 0 to {CALIBRATION_STAGES - 1}, not {stage}.")
    return _COUNT_SHAPES[stage]


def f1_score(counts: FloatArray) -> FloatArray:
    """Return the F1 of each row of (hits, false alarms, misses); 0 where there is nothing to count."""
    hits, errors = counts[..., 0], counts[..., 1] + counts[..., 2]
    return 2 * hits / np.where(hits > 0, 2 * hits + errors, 1)


def _changes(stage: int, name: Indicator) -> list[dict[str, float]]:
    if stage == DISPLACEMENT_STAGE:
        return [{"displacement_s": displacement_s} for displacement_s in DISPLACEMENTS_S]
    grid = product(PATTERNS[name], PERCENTILES, FLOORS[name])
    return [{**pattern, "percentile": percentile, "floor": floor} for pattern, percentile, floor in grid]


_Choice = TypeVar("_Choice")


def _best(candidates: list[_Choice], counts: FloatArray, current: _Choice) -> _Choice:
    # Rounded, so that the order in which sites are summed cannot break a tie.
    f1 = f1_score(counts).ravel().round(9)
    best = [candidates[index] for index in np.flatnonzero(f1 == f1.max())]
    return current if f1.max() == 0 or current in best else best[0]
