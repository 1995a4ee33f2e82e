"""Four grades of severity from 30 s of ECG between the events, and from the vote of a night's segments."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import count, percent, plural, with_span
from fedapnea.shared.evaluation.ahi import SEVERITIES
from fedapnea.shared.evaluation.metrics import ratio
from fedapnea.shared.samplers.grades import night_grade
from fedapnea.shared.training.device import choose_device
from fedapnea.simulation.arms.severity_vote import count_votes, winners
from fedapnea.simulation.comparison.resampling import estimate, resample_people
from fedapnea.simulation.comparison.results import CENTRALIZED, FEDERATED, Estimate
from fedapnea.simulation.experiment.plan import Trial
from fedapnea.simulation.studies.framework.design import Conclusion, Findings, Section, Study
from fedapnea.simulation.studies.framework.tables import (
    Table,
    TableCell,
    dot_plot,
)
from fedapnea.simulation.studies.framework.variants import Flags, StudyContext, Variant

_MODEL = "severity-cnn"
_GRADES = np.eye(len(SEVERITIES))


def _flags(context: StudyContext) -> Flags:
    quick = {"rounds": 3, "epochs": 1} if context.size == "quick" else {}
    return {"arms": [FEDERATED, CENTRALIZED], "tasks": ["ecg"], "ecg_model": _MODEL, **quick}


def _variants(context: StudyContext) -> list[Variant]:
    if context.asked.get("ecg_model") not in (None, _MODEL):
        raise InputError(f"Only {_MODEL} grades a night from its event-free ECG. Leave out --ecg-model.")
    by_person = Variant("person", "By person" if context.cross_validated else "The named test nights")
    leaking = Variant("segment", "By segment", {"split": "segment", "arms": [CENTRALIZED]})
    return [by_person, leaking] if context.cross_validated else [by_person]


def _take_votes(trial: Trial, arm: str, result: JobResult) -> pd.DataFrame:
    detector, device = result.models["ecg"].detector, choose_device(trial.settings.device)
    rows = [
        (
            night.record,
            night.subject,
            night_grade(scored.apnea, night.ahi),
            *count_votes(detector, night, device),
        )
        for night in trial.test
        if night.has_heartbeats and (scored := night.reference)
    ]
    return pd.DataFrame(rows, columns=["record", "subject", "grade", *SEVERITIES])


@dataclass(frozen=True, eq=False)
class Grading:
    """How one arm graded the test nights."""

    people: int
    silent_nights: int
    """Those without an event-free segment. They have no grade, which counts as a wrong one."""
    confusion: FloatArray
    """Nights, as (true grade, voted grade)."""
    segments: Estimate
    f1: Estimate
    """Of the segments, as a mean over the grades."""
    nights: Estimate
    commonest: Estimate
    """The share of nights that have the commonest grade."""
    lead: Estimate
    """`nights` minus `commonest`."""

    @classmethod
    def of(cls, votes: pd.DataFrame) -> "Grading":
        """`votes` has a row for each night of each fold and seed."""
        counts, truth = votes[list(SEVERITIES)].to_numpy(), _GRADES[votes["grade"]]
        voted, people = winners(counts), votes["subject"].nunique()
        draws = resample_people(votes["subject"])
        hits, given, due = (draws @ part for part in (counts * truth, counts, truth * counts.sum(1)[:, None]))
        f1 = ratio(2 * hits, given + due)
        right, commonest = (
            draws @ part / draws.sum(axis=1)
            for part in (voted == votes["grade"].to_numpy(), truth[:, truth.sum(axis=0).argmax()])
        )
        return cls(
            people=people,
            silent_nights=votes["record"][voted < 0].nunique(),
            confusion=truth[voted >= 0].T @ _GRADES[voted[voted >= 0]] / votes["seed"].nunique(),
            segments=estimate(ratio(hits.sum(axis=1), due.sum(axis=1)), people),
            f1=estimate(ratio(np.nansum(f1, axis=1), np.isfinite(f1).sum(axis=1)), people),
            nights=estimate(right, people),
            commonest=estimate(commonest, people),
            lead=estimate(right - commonest, people),
        )


def _conclude(findings: Findings) -> Conclusion:
    gradings = {
        f"{own.variant.label}, {arm}": Grading.of(_whole_nights(own.measurements.query("arm == @arm")))
        for own in findings.values()
        for arm in own.measurements["arm"].unique()
    }
    (label, first), *_ = gradings.items()
    simulated = next(iter(findings.values())).results.simulated
    notes = [
        "The grade is that of the clinical AHI or, without one, of the reference's apnea minutes an hour."
    ]
    if first.silent_nights:
        notes.append(
            f"With no event-free minute, and so graded wrongly: {plural(first.silent_nights, 'night')}."
        )
    if simulated:
        notes.append(
            "The simulator draws the shape of a person's beat without regard to their apnea, so only the "
            "rhythm can tell the grade here. This is no reproduction."
        )
    sections = [_scores_section(gradings), _confusion_section(label, first)]
    return Conclusion(_answer(findings, gradings, simulated), sections, notes)


def _whole_nights(votes: pd.DataFrame) -> pd.DataFrame:
    """A split by segment tests a part of each night in each fold."""
    totals = {"grade": "first", **dict.fromkeys(SEVERITIES, "sum")}
    return votes.groupby(["seed", "record", "subject"], as_index=False, observed=True).agg(totals)


def _answer(findings: Findings, gradings: dict[str, Grading], simulated: bool) -> list[str]:
    first, *_ = gradings.values()
    *_, last = gradings.values()
    answer = []
    if "person" in findings:
        conclusion = "Yes, in part" if (first.lead.low or 0) > 0 else "Not in this run"
        answer.append(
            f"{conclusion}: on {first.people:,} {'simulated ' * simulated}test people the federated vote "
            f"grades {with_span(first.nights, percent)} of nights correctly, against "
            f"{percent(first.commonest.value)} for always naming the commonest grade."
        )
    if "segment" in findings:
        answer.append(
            f"Split by segment, so that it has met every sleeper, the model grades "
            f"{percent(last.nights.value)}."
        )
    return answer


def _scores_section(gradings: dict[str, Grading]) -> Section:
    rows = [
        [
            TableCell("split", "Split and arm", label),
            TableCell("nights", "Nights, by vote", own.nights, percent),
            TableCell("segments", "Single segments", own.segments, percent),
            TableCell("f1", "F1 of segments", own.f1, percent),
            TableCell("commonest", "", own.commonest),
        ]
        for label, own in gradings.items()
    ]
    table = Table("grades", "Graded correctly", rows)
    guide = "Nights of the commonest grade", next(iter(gradings.values())).commonest.value
    text = (
        "Each minute without an event gives two segments, which bear the grade of their night. F1 is the "
        "mean over the grades. By segment, a model can find the grade by recognising the sleeper."
    )
    plot = dot_plot(table, ["nights", "segments"], "The right one of four grades", table.title, guide)
    return Section("Segments and nights", text, [plot], [table])


def _confusion_section(label: str, grading: Grading) -> Section:
    rows = [
        [TableCell("grade", "True grade", true)]
        + [TableCell(name, f"Voted {name}", n, count) for name, n in zip(SEVERITIES, nights, strict=True)]
        for true, nights in zip(SEVERITIES, grading.confusion.tolist(), strict=True)
    ]
    table = Table("votes", f"Nights: {label.lower()}", rows)
    return Section("Where the votes go", "A tie goes to the worse grade.", tables=[table])


STUDY = Study(_variants, _conclude, _flags, _take_votes)
