"""What each site gains from the federation, and how every model fares on its people."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fedapnea.shared.core.arrays import BoolArray, FloatArray
from fedapnea.shared.evaluation.metrics import Confusion
from fedapnea.simulation.comparison.resampling import defined, mean_defined
from fedapnea.simulation.comparison.results import FEDERATED, FINETUNED, LOCAL, Estimate, Gain, SiteResult
from fedapnea.simulation.comparison.runs import Cohort, SeedRun, natural_order


def compare_sites(
    arms: Mapping[str, Sequence[SeedRun]], cohort: Cohort, splits: pd.DataFrame
) -> dict[str, SiteResult]:
    names = sorted(splits["site"].dropna().unique(), key=natural_order)
    # Each seed deals the people to the sites anew.
    homes = {run.seed: _home_sites(splits, run.seed, cohort) for run in arms[FEDERATED]}
    members = {seed: np.array([home == name for name in names]) for seed, home in homes.items()}
    accuracy = {
        arm: mean_defined([Confusion(members[run.seed] @ run.by_night.counts).accuracy for run in runs])
        for arm, runs in arms.items()
    }
    everyone = dict.fromkeys(homes, np.ones(len(cohort.nights), dtype=bool))
    on_everyone, sites = _accuracy(arms[FEDERATED], cohort, everyone), {}  # Once, and not for each site.
    for index, name in enumerate(names):
        own = {seed: nights[index] for seed, nights in members.items()}
        sites[name] = SiteResult(
            test_people=float(np.mean([cohort.people(nights) for nights in own.values()])),
            all_people=_gain(name, on_everyone, arms, cohort, everyone),
            own_people=_gain(name, _accuracy(arms[FEDERATED], cohort, own), arms, cohort, own),
            accuracy_by_arm={arm: defined(by_site[index]) for arm, by_site in accuracy.items()},
        )
    return sites


def _home_sites(splits: pd.DataFrame, seed: int, cohort: Cohort) -> np.ndarray:
    tested = splits[(splits["role"] == "test") & (splits["seed"] == seed)].drop_duplicates("record")
    return tested.set_index("record")["site"].reindex(cohort.nights.index).to_numpy(object, na_value=None)


def _accuracy(
    runs: Sequence[SeedRun], cohort: Cohort, nights_by_seed: Mapping[int, BoolArray]
) -> dict[int, FloatArray]:
    return {run.seed: cohort.confusion(run.by_night, nights_by_seed[run.seed]).accuracy for run in runs}


def _gain(
    site: str,
    federated: Mapping[int, FloatArray],
    arms: Mapping[str, Sequence[SeedRun]],
    cohort: Cohort,
    nights_by_seed: Mapping[int, BoolArray],
) -> Gain:
    def mean(draws_by_seed: Mapping[int, FloatArray]) -> Estimate:
        return cohort.estimate([*draws_by_seed.values()], np.logical_or.reduce([*nights_by_seed.values()]))

    local, finetuned = (
        _accuracy(arms.get(own + site, ()), cohort, nights_by_seed) for own in (LOCAL, FINETUNED)
    )
    return Gain(
        federated=mean(federated),
        local=mean(local) if local else None,
        finetuned=mean(finetuned) if finetuned else None,
        gain=mean({seed: federated[seed] - local[seed] for seed in local}) if local else None,
    )
