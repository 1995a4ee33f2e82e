"""The figures of one task: each arm, the differences between arms, and the teachers' events."""

from collections.abc import Sequence

import numpy as np

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.evaluation.metrics import Confusion, ratio
from fedapnea.simulation.arms.outcome import Outcome
from fedapnea.simulation.comparison.hospitals import compare_hospitals
from fedapnea.simulation.comparison.nights import compare_ahi, list_nights, predicted_ahi, reference_ahi
from fedapnea.simulation.comparison.resampling import mean_defined
from fedapnea.simulation.comparison.results import (
    CENTRALIZED,
    FEDERATED,
    MEAN_FINETUNED,
    MEAN_LOCAL,
    SCORES,
    ArmResult,
    Counts,
    EventScores,
    OneClass,
    ReliabilityBin,
    Scores,
    TaskResult,
)
from fedapnea.simulation.comparison.runs import Cohort, SeedRun, count_runs, with_means
from fedapnea.simulation.comparison.sites import compare_sites


def compare_task(name: str, outcome: Outcome, simulated: bool) -> TaskResult:
    predictions = outcome.predictions[outcome.predictions["task"] == name]
    cohort = Cohort.of(predictions["record"], outcome.nights)
    arms = count_runs(predictions, cohort)
    by_minute = name != "bcg-window"  # Windows overlap and leave gaps, so they give no AHI.

    # Every arm is tested on the same examples, so the first describes them.
    first = next(iter(arms.values()))
    confusions = [cohort.confusion(run.by_night) for run in first]
    apnea_share = mean_defined([ratio(confusion.positives, confusion.total) for confusion in confusions])
    mostly_apnea = apnea_share[0] > 0.5
    rivals = [arm for arm in (MEAN_LOCAL, CENTRALIZED, MEAN_FINETUNED) if {arm, FEDERATED} <= arms.keys()]
    by_hospital = outcome.real_sites and FEDERATED in arms
    hospitals, mean_hospital = compare_hospitals(predictions, outcome) if by_hospital else ({}, None)
    return TaskResult(
        hospitals=hospitals,
        mean_hospital=mean_hospital,
        simulated=simulated,
        people=cohort.people(),
        examples=int(np.max([run.by_night.total for run in first], axis=0).sum()),
        apnea_share=apnea_share[0],
        one_class=OneClass(
            call="apnea" if mostly_apnea else "normal",
            accuracy=cohort.estimate([apnea_share if mostly_apnea else 1 - apnea_share]),
        ),
        arms={arm: describe_arm(runs, cohort, by_minute) for arm, runs in arms.items()},
        federated_minus={arm: _subtract(arms[FEDERATED], arms[arm], cohort) for arm in rivals},
        sites=compare_sites(arms, cohort, outcome.splits) if FEDERATED in arms else {},
        nights=list_nights(arms, cohort) if by_minute else [],
        ahi_of_reference=compare_ahi(reference_ahi(first), cohort) if by_minute else None,
    )


def subtract_outcomes(first: Outcome, second: Outcome, task: str, arms: tuple[str, str]) -> Scores | None:
    """Return one run's scores minus another's, paired by person. None unless both tested the same nights."""
    tables = [outcome.predictions[outcome.predictions["task"] == task] for outcome in (first, second)]
    ours, theirs = (
        set(table[["seed", "record"]].drop_duplicates().itertuples(index=False)) for table in tables
    )
    if ours != theirs or not ours:
        return None
    cohort = Cohort.of(tables[0]["record"], first.nights)
    runs = [count_runs(table, cohort)[arm] for table, arm in zip(tables, arms, strict=True)]

    def difference(score: str) -> FloatArray:
        return np.subtract(*(mean_defined([run.scores[score] for run in own]) for own in runs))

    return Scores.of(lambda score: cohort.estimate([difference(score)]))


def compare_events(outcome: Outcome) -> dict[str, EventScores]:
    """Return each teacher's figures by event, on the test nights whose events were timed."""
    events = outcome.teacher_events
    if events.empty:
        return {}
    cohort = Cohort.of(events["record"], outcome.nights)
    runs: dict[str, list[Confusion]] = {}
    for (arm, _), rows in events.groupby(["arm", "seed"], observed=True):
        by_night = rows.groupby("record", observed=True)[["matched", "detected", "reference"]].sum()
        counts = by_night.reindex(cohort.nights.index, fill_value=0).to_numpy(float)
        runs.setdefault(arm, []).append(count_events(counts, cohort))
    return {arm: describe_events(confusions, cohort) for arm, confusions in with_means(runs).items()}


def count_events(by_night: FloatArray, cohort: Cohort) -> Confusion:
    """Add up each night's matched, detected and reference events, once for each draw."""
    matched, detected, reference = by_night.T
    counts = np.column_stack([np.zeros_like(matched), detected - matched, reference - matched, matched])
    return cohort.confusion(Confusion(counts))


def describe_events(runs: Sequence[Confusion], cohort: Cohort) -> EventScores:
    return EventScores(
        nights=len(cohort.nights),
        reference_events=float(np.mean([run.positives[0] for run in runs])),
        precision=cohort.estimate([run.precision for run in runs]),
        recall=cohort.estimate([run.sensitivity for run in runs]),
        f1=cohort.estimate([run.f1 for run in runs]),
    )


def describe_arm(runs: Sequence[SeedRun], cohort: Cohort, by_minute: bool) -> ArmResult:
    agreement = cohort.estimate([run.teacher_agreement for run in runs])
    roc = mean_defined([run.roc for run in runs])
    counts = np.mean([run.by_night.counts.sum(axis=0) for run in runs], axis=0)
    return ArmResult(
        **{score: cohort.estimate([run.scores[score] for run in runs]) for score in SCORES},
        accuracy_by_seed={
            seed: float(np.mean([run.scores["accuracy"][0] for run in runs if run.seed == seed]))
            for seed in sorted({run.seed for run in runs})
        },
        confusion=Counts(**dict(zip(Counts.model_fields, counts, strict=True))),
        teacher_agreement=None if agreement.value is None else agreement,
        calibration_error=float(np.mean([run.reliability.calibration_error for run in runs])),
        reliability=_reliability(runs),
        roc=roc.round(4).tolist() if np.isfinite(roc).all() else None,
        ahi=compare_ahi(predicted_ahi(runs), cohort) if by_minute else None,
    )


def _reliability(runs: Sequence[SeedRun]) -> list[ReliabilityBin]:
    tables = [run.reliability for run in runs]
    bins = np.mean([(table.examples, table.expected, table.observed) for table in tables], axis=0).T
    return [
        ReliabilityBin(examples=examples, probability=expected / examples, frequency=observed / examples)
        for examples, expected, observed in bins
        if examples
    ]


def _subtract(federated: Sequence[SeedRun], other: Sequence[SeedRun], cohort: Cohort) -> Scores:
    by_seed = {run.seed: run for run in federated}
    pairs = [(by_seed[run.seed].scores, run.scores) for run in other]
    return Scores.of(lambda score: cohort.estimate([ours[score] - theirs[score] for ours, theirs in pairs]))
