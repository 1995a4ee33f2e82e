"""The core paper's experiments on its student, and its end-to-end estimate beside a measurement.

The paper combines the teacher's accuracy t with the student's agreement a, here as ta + (1 - t)(1 - a). That
holds only if the student departs from its teacher at random. The data needs a bed sensor.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from fedapnea.client.labels.targets import from_teacher
from fedapnea.client.labels.transform import IDENTITY
from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.numbers import decimal, percent, signed_points, with_span
from fedapnea.shared.evaluation.metrics import Confusion
from fedapnea.shared.models import MODELS
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.device import choose_device
from fedapnea.simulation.comparison.results import CENTRALIZED, FEDERATED, Estimate
from fedapnea.simulation.comparison.runs import Cohort
from fedapnea.simulation.experiment.plan import Trial
from fedapnea.simulation.studies.framework.design import Conclusion, Finding, Findings, Section, Study
from fedapnea.simulation.studies.framework.tables import (
    Row,
    Table,
    TableCell,
    dot_plot,
    sign,
    signed_decimal,
)
from fedapnea.simulation.studies.framework.variants import Flags, StudyContext, Variant

_PAPER = "paper"
_DEFAULT = JobSettings.model_fields["bcg_model"].default
_PIPELINES = {
    _PAPER: ("The paper's student, taught by rules", {}),
    "any-bed": ("The default student, taught by rules", {"bcg_model": _DEFAULT}),
    "default": ("The default student and teacher", {"bcg_model": _DEFAULT, "teacher": "learned"}),
}


@dataclass(frozen=True)
class _Sweep:
    setting: str
    label: str
    values: tuple[float, ...]
    """The last is the one that a short run tries."""


_SWEEPS = (
    _Sweep("stride", "Stride {:g} s", (10, 5)),
    _Sweep("baskets", "{:g} baskets", (3, 5)),
    _Sweep("wrong_labels", "{:.0%} wrong labels", (0.1, 0.2, 0.4)),
    _Sweep("timing_error", "Timing error up to {:g} s", (5, 15, 30)),
)


def _flags(context: StudyContext) -> Flags:
    """At full size, the paper's 15 epochs."""
    rounds = context.pick(full=15, quick=4, tiny=1)
    paper = {"tasks": ["bcg"], "bcg_model": "paper", "teacher": "rules"}
    return {**paper, "strategy": "fedavg", "rounds": rounds, "epochs": 1}


def _variants(context: StudyContext) -> Iterator[Variant]:
    for name in context.pick(full=[*_PIPELINES], quick=[_PAPER, "any-bed"], tiny=[_PAPER]):
        label, flags = _PIPELINES[name]
        yield Variant(name, label, {"arms": [FEDERATED, CENTRALIZED], **flags}, optional=name == "default")
    for sweep in _SWEEPS:
        for value in sweep.values if context.size == "full" else sweep.values[-1:]:
            name = f"{sweep.setting.replace('_', '-')}-{value:g}"
            yield Variant(name, sweep.label.format(value), {"arms": [CENTRALIZED], sweep.setting: value})


def _count_changed_labels(trial: Trial, arm: str, result: JobResult) -> pd.DataFrame:
    site, job = trial.pooled(), trial.job
    task_config = MODELS[job.bcg_model], result.teacher, job.stride, choose_device(site.device), job.baskets
    clean, noisy = (
        np.concatenate(
            [
                from_teacher(n, *task_config, label_transform).labelled.target
                for n in site.training
                if n.is_paired
            ]
        )
        for label_transform in (IDENTITY, site.label_transform)
    )
    return pd.DataFrame({"windows": [len(clean)], "changed": [int(((clean >= 0.5) != (noisy >= 0.5)).sum())]})


def propagate(teacher: FloatArray, agreement: FloatArray) -> FloatArray:
    """Return the paper's estimate: a student is right if it follows a right teacher or defies a wrong one."""
    return teacher * agreement + (1 - teacher) * (1 - agreement)


def _end_to_end(finding: Finding, arm: str, task: str) -> Row:
    """Only rows that the teacher judged too are counted, so that all figures are of the same ones."""
    rows = finding.outcome.predictions.query("task == @task and arm == @arm").dropna(subset="teacher")
    cohort = Cohort.of(rows["record"], finding.outcome.nights)

    def agree(own: pd.DataFrame, first: str, second: str) -> FloatArray:
        night = cohort.nights.index.get_indexer(own["record"])
        predicted = own[first].to_numpy(bool), own[second].to_numpy(bool)
        return cohort.confusion(Confusion.by_group(*predicted, night, len(cohort.nights))).accuracy

    teacher, agreement, measured = (
        np.array([agree(own, *pair) for _, own in rows.groupby("seed")])
        for pair in (("reference", "teacher"), ("teacher", "predicted"), ("reference", "predicted"))
    )
    estimated = propagate(teacher, agreement)
    error = cohort.estimate([*(estimated - measured)])
    return [
        TableCell("student", "Student", f"{finding.variant.label}, {arm}"),
        TableCell("teacher", "Teacher's accuracy", cohort.estimate([*teacher]), percent),
        TableCell("agreement", "Agreement with it", cohort.estimate([*agreement]), percent),
        TableCell("estimated", "Estimated", cohort.estimate([*estimated]), percent),
        TableCell("measured", "Measured", cohort.estimate([*measured]), percent),
        TableCell("error", "Estimate's error, in points", error, signed_points),
        TableCell("auc", "AUC", finding.scores(task, arm).auc, decimal),
    ]


def _conclude(findings: Findings) -> Conclusion:
    pipelines = [findings[name] for name in _PIPELINES if name in findings]
    swept = [own for name, own in findings.items() if name not in _PIPELINES]
    answer, sections = [], []
    if pipelines:
        sections.append(_end_to_end_section(pipelines))
        answer += _judge_estimate(pipelines[0], sections[0].tables[0])
    if swept:
        sections.append(_sweep_section(findings.get(_PAPER), swept))
        answer.append(_judge_sweeps(findings.get(_PAPER), swept))
    notes = [
        "The paper trained on labels from the true events. Here a student sees only its teacher's, so wrong "
        "labels and timing error come on top of the teacher's own."
    ]
    return Conclusion(answer, sections, notes)


def _judge_estimate(finding: Finding, table: Table) -> list[str]:
    measured, estimated = (cast(Estimate, table.rows[0][key]) for key in ("measured", "estimated"))
    call, share = finding.one_class("bcg")
    return [
        f"On {finding.tested('bcg')}, {finding.variant.label.lower()}, classifies "
        f"{with_span(measured, percent)} of minutes correctly when federated; the paper's way of estimating "
        f"that gives {percent(estimated.value)}.",
        f'"{call}" gets {percent(share)}.',
    ]


def _judge_sweeps(baseline: Finding | None, swept: list[Finding]) -> str:
    if baseline is None:
        return f"Without the variant `{_PAPER}`, there is nothing to measure the changes against."
    changes = {own.variant.label: own.minus(baseline, "bcg", CENTRALIZED).auc for own in swept}
    clear = [
        f"{label.lower()} ({signed_decimal(change.value)})"
        for label, change in changes.items()
        if sign(change)
    ]
    if not clear:
        return "None of the changes tried moves the AUC of the paper's student clearly."
    return f"These move the AUC of the paper's student clearly: {', '.join(clear)}."


def _end_to_end_section(pipelines: list[Finding]) -> Section:
    tables = []
    for name, title, task in (("minutes", "By minute", "bcg"), ("windows", "By 30 s window", "bcg-window")):
        if tested := [own for own in pipelines if task in own.results.tasks]:
            rows = [_end_to_end(own, arm, task) for own in tested for arm in (FEDERATED, CENTRALIZED)]
            tables.append(Table(name, title, rows))
    text = (
        "The paper never scored its student against the reference. It combined the teacher's accuracy t and "
        "the student's agreement a with it, here as t a + (1 - t)(1 - a). That holds only if the student "
        "departs from its teacher at random."
    )
    guide = pipelines[0].one_class("bcg")
    plot = dot_plot(tables[0], ["estimated", "measured"], "Accuracy by minute", guide=guide)
    return Section("Estimated and measured", text, [plot], tables)


def _sweep_section(baseline: Finding | None, swept: list[Finding]) -> Section:
    def row(own: Finding) -> Row:
        scores, counts = own.pooled("bcg"), own.measurements[["changed", "windows"]].sum().to_dict()
        change = own.minus(baseline, "bcg", CENTRALIZED).auc
        return [
            TableCell("change", "Training", "As in the paper" if own is baseline else own.variant.label),
            TableCell("labels_changed", "Labels turned", counts["changed"] / counts["windows"], percent),
            TableCell("accuracy", "Accuracy", scores.accuracy, percent),
            TableCell("agreement", "Agreement with the teacher", scores.teacher_agreement, percent),
            TableCell("auc", "AUC", scores.auc, decimal),
            TableCell("auc_change", "Change in AUC", change, signed_decimal),
        ]

    rows = [row(own) for own in (baseline, *swept) if own]
    table = Table("changes", "The paper's student, centralized", rows)
    text = (
        "Each row changes one thing from a stride of 15 s, two baskets and the teacher's labels as they are. "
        "All are tested on the same minutes. A shorter stride also means more steps."
    )
    plots = [dot_plot(table, ["auc"], "AUC", "AUC by minute", ("Chance", 0.5))]
    if baseline:
        plots.append(
            dot_plot(table, ["auc_change"], "What each change does", "Change in AUC", ("No change", 0))
        )
    return Section("Stride, baskets and bad labels", text, plots, [table])


STUDY = Study(_variants, _conclude, _flags, _count_changed_labels)
