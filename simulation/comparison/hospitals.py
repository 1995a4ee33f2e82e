"""Each real hospital's own patients, under the federated model, the pooled one and the hospital's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.evaluation.metrics import ratio
from fedapnea.simulation.arms.outcome import LEFT_OUT, Outcome
from fedapnea.simulation.comparison.resampling import estimate, mean_defined
from fedapnea.simulation.comparison.results import (
    CENTRALIZED,
    FEDERATED,
    FINETUNED,
    LOCAL,
    SCORES,
    OwnPeople,
    Scores,
)
from fedapnea.simulation.comparison.runs import Cohort, count_runs, natural_order

OWN_MODEL = "local"


@dataclass(frozen=True, eq=False)
class _Draws:
    people: int
    always_normal: FloatArray
    scores: Mapping[str, Mapping[str, FloatArray]]
    """By arm, then by score."""


def compare_hospitals(predictions: pd.DataFrame, outcome: Outcome) -> tuple[dict[str, OwnPeople], OwnPeople]:
    """Return one task's figures at each hospital, and their mean. People are resampled within a hospital."""
    homes = predictions["record"].map(outcome.splits.groupby("record")["site"].first())
    draws = {
        site: _draw(site, predictions[homes == site], outcome.nights)
        for site in sorted(homes.unique(), key=natural_order)
    }
    return {site: _describe(own) for site, own in draws.items()}, _describe(_mean(list(draws.values())))


def _draw(site: str, rows: pd.DataFrame, nights: pd.DataFrame) -> _Draws:
    names = {arm: arm for arm in (FEDERATED, CENTRALIZED, LEFT_OUT)}
    names |= {LOCAL + site: OWN_MODEL, FINETUNED + site: "finetuned"}
    cohort = Cohort.of(rows["record"], nights)
    runs = count_runs(rows[rows["arm"].isin(names)], cohort)
    confusion = cohort.confusion(next(iter(runs.values()))[0].by_night)
    scores = {
        name: {score: mean_defined([run.scores[score] for run in runs[arm]]) for score in SCORES}
        for arm, name in names.items()
        if arm in runs
    }
    return _Draws(cohort.people(), 1 - ratio(confusion.positives, confusion.total), scores)


def _mean(sites: Sequence[_Draws]) -> _Draws:
    """An arm that some hospital lacks has no mean: it would be of other patients than the rest."""
    arms = [arm for arm in sites[0].scores if all(arm in site.scores for site in sites)]
    return _Draws(
        sum(site.people for site in sites),
        mean_defined([site.always_normal for site in sites]),
        {
            arm: {score: mean_defined([site.scores[arm][score] for site in sites]) for score in SCORES}
            for arm in arms
        },
    )


def _describe(draws: _Draws) -> OwnPeople:
    def scores(by_score: Mapping[str, FloatArray]) -> Scores:
        return Scores.of(lambda score: estimate(by_score[score], draws.people))

    federated = draws.scores[FEDERATED]
    return OwnPeople(
        people=draws.people,
        always_normal=estimate(draws.always_normal, draws.people),
        arms={arm: scores(own) for arm, own in draws.scores.items()},
        federated_minus={
            arm: scores({score: federated[score] - own[score] for score in SCORES})
            for arm, own in draws.scores.items()
            if arm != FEDERATED
        },
    )
