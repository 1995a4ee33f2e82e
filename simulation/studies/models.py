"""Every ECG model that the data supports, on the same folds and with the same epochs."""

from collections.abc import Iterator

import pandas as pd

from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.extras import is_installed
from fedapnea.shared.core.numbers import decimal, duration, percent, signed_points, size, with_span
from fedapnea.shared.models import MODELS, model_names
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.comparison.results import CENTRALIZED, FEDERATED
from fedapnea.simulation.experiment.plan import Trial
from fedapnea.simulation.studies.framework.design import Conclusion, Finding, Findings, Section, Study
from fedapnea.simulation.studies.framework.tables import (
    ACCURACY,
    Row,
    Table,
    TableCell,
    dot_plot,
)
from fedapnea.simulation.studies.framework.variants import Flags, StudyContext, Variant

_DEFAULT: str = JobSettings.model_fields["ecg_model"].default
_COMPARED = [
    name for name in model_names("ecg") if not (MODELS[name].grades_nights or MODELS[name].pretrained)
]
_PAPER_SPLITS = {
    "lenet5": ("official",),
    "features": ("segment",),
    "cnn": ("record", "segment"),
    "emd": ("record", "segment"),
}
"""How each family's paper split its data, by the first word of the models' names."""
_SPLIT_NAMES = {"official": "official split", "record": "by record", "segment": "by segment"}


def _flags(context: StudyContext) -> Flags:
    quick = {"rounds": 5, "epochs": 2} if context.size == "quick" else {}
    return {"arms": [FEDERATED, CENTRALIZED], "tasks": ["ecg"], "teacher": "rules", **quick}


def _variants(context: StudyContext) -> Iterator[Variant]:
    quick = [name for name in _COMPARED if not (MODELS[name].needs_waveform or name.endswith("-large"))]
    usual = context.pick(full=_COMPARED, quick=quick, tiny=["hrv-logistic", "features-ann"])
    named = context.asked.get("ecg_model")
    installed = [name for name in usual if is_installed(*MODELS[name].packages)]
    for name in dict.fromkeys([_DEFAULT, str(named)]) if named else installed:
        yield Variant(name, name, {"ecg_model": name}, optional=not named)
        for split in _PAPER_SPLITS.get(name.partition("-")[0], ()):
            if _can_split(context, split):
                flags = {"ecg_model": name, "split": split, "arms": [CENTRALIZED]}
                folds = {"folds": None} if split == "official" else {}
                yield Variant(f"{name}-{split}", f"{name}, {_SPLIT_NAMES[split]}", flags | folds, not named)


def _can_split(context: StudyContext, split: str) -> bool:
    """Whether the data allows this split, and it differs from the one by person."""
    if split == "official":
        sides = {(entry.dataset, entry.record.startswith("x")) for entry in context.entries}
        return context.cross_validated and sides == {("apnea-ecg", False), ("apnea-ecg", True)}
    return bool(context.leaking_splits(split))


def _measure_size(trial: Trial, arm: str, result: JobResult) -> pd.DataFrame:
    return pd.DataFrame({"bytes": [sum(a.nbytes for a in result.models["ecg"].detector.weights.values())]})


def _conclude(findings: Findings) -> Conclusion:
    models = [finding for finding in findings.values() if "split" not in finding.variant.flags]
    models.sort(key=lambda finding: finding.scores().accuracy.value or 0, reverse=True)
    leaking = [finding for finding in findings.values() if "split" in finding.variant.flags]
    answer, sections = [], []
    if models:
        answer += _rank(models)
        sections += [_accuracy_section(models), _cost_section(models)]
    if leaking:
        answer.append(_largest_leak(leaking, findings))
        sections.append(_split_section(leaking, findings))
    missing = [name for name in _COMPARED if not is_installed(*MODELS[name].packages)]
    notes = [
        "Every model has its own learning rate and strategy, and none was tuned for this data. The papers "
        "trained for more epochs: raise --epochs to follow them.",
        *[f"Left out: {', '.join(missing)}. Add them with: pip install 'fedapnea[papers]'"] * bool(missing),
    ]
    return Conclusion(answer, sections, notes)


def _rank(models: list[Finding]) -> list[str]:
    best = models[0]
    answer = [
        f"On {best.tested()}, {best.variant.name} "
        f"{'does best: federated, it classifies' if models[1:] else 'classifies'} "
        f"{with_span(best.scores().accuracy, percent)} of minutes correctly."
    ]
    close = [own.variant.name for own in models[1:] if not (own.minus(best).accuracy.high or 0) < 0]
    if models[1:]:
        answer.append(
            f"Not clearly behind it: {', '.join(close)}." if close else "Every other model is clearly behind."
        )
    return answer


def _largest_leak(leaking: list[Finding], findings: Findings) -> str:
    def gap(finding: Finding) -> float:
        honest = _by_person(finding, findings)
        return _pooled_accuracy(finding) - (_pooled_accuracy(honest) if honest else 1)

    worst = max(leaking, key=gap)
    honest = _by_person(worst, findings)
    beside = f", against {percent(_pooled_accuracy(honest))} by person, both centralized" if honest else ""
    return (
        f"Its paper's split does most for {worst.variant.flags['ecg_model']}, which then classifies "
        f"{percent(_pooled_accuracy(worst))}{beside}."
    )


def _by_person(finding: Finding, findings: Findings) -> Finding | None:
    return findings.get(str(finding.variant.flags["ecg_model"]))


def _pooled_accuracy(finding: Finding) -> float:
    return finding.pooled().accuracy.value or 0


def _accuracy_section(models: list[Finding]) -> Section:
    rows = [
        [
            TableCell("model", "Model", own.variant.name),
            TableCell(FEDERATED, "Federated", own.scores().accuracy, percent),
            TableCell(CENTRALIZED, "Centralized", own.pooled().accuracy, percent),
            TableCell("federated_auc", "Federated AUC", own.scores().auc, decimal),
            TableCell("centralized_auc", "", own.pooled().auc),
            TableCell("behind", "Against the best, in points", own.minus(models[0]).accuracy, signed_points),
        ]
        for own in models
    ]
    table = Table("accuracy", ACCURACY, rows)
    plot = dot_plot(table, [FEDERATED, CENTRALIZED], "Accuracy", guide=models[0].one_class())
    text = "All models meet the same sites and the same test people, and every scored minute counts."
    return Section("Accuracy", text, [plot], [table])


def _cost_section(models: list[Finding]) -> Section:
    def row(own: Finding) -> Row:
        arms = own.results.training["ecg"]
        return [
            TableCell("model", "Model", own.variant.name),
            TableCell("bytes", "Size", int(own.measurements["bytes"].iloc[0]), size),
            TableCell("bytes_sent", "Sent in a training", arms[FEDERATED].bytes_sent, size),
            *(TableCell(f"{arm}_seconds", f"Time, {arm}", arms[arm].seconds, duration) for arm in arms),
        ]

    table = Table("cost", "What a model costs", [*map(row, models)])
    text = "Times are of one fold. Trainings ran side by side, so they include waiting for a core."
    return Section("Size and time", text, tables=[table])


def _split_section(leaking: list[Finding], findings: Findings) -> Section:
    def row(finding: Finding) -> Row:
        honest = _by_person(finding, findings)
        leak = finding.minus(honest, arm=CENTRALIZED).accuracy
        return [
            TableCell("variant", "Model and split", finding.variant.label),
            TableCell("paper_split", "The paper's split", finding.pooled().accuracy, percent),
            TableCell("by_person", "By person", honest.pooled().accuracy if honest else None, percent),
            TableCell("leak", "Difference, in points", leak, signed_points),
        ]

    table = Table("splits", f"{ACCURACY}, centralized", [*map(row, leaking)])
    text = (
        "The papers' splits put some people on both sides, so a model can score by recognising them. "
        "The official split tests other nights than the folds do, and has no paired difference."
    )
    plot = dot_plot(table, ["paper_split", "by_person"], "Each split")
    return Section("Under the papers' own splits", text, [plot], [table])


STUDY = Study(_variants, _conclude, _flags, _measure_size)
