"""Ryu et al. (2025) make up for rare apnea labels with perturbed copies. Federating is another way.

It needs the waveform, or `--ecg-model lenet5`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from fedapnea.shared.core.numbers import decimal, percent, with_span
from fedapnea.shared.models import MODELS
from fedapnea.simulation.comparison.results import CENTRALIZED, FEDERATED, MEAN_LOCAL, Estimate, Scores
from fedapnea.simulation.studies.framework.design import Conclusion, Finding, Findings, Section, Study
from fedapnea.simulation.studies.framework.tables import (
    Table,
    TableCell,
    dot_plot,
    line_plot,
    sign,
    signed_decimal,
)
from fedapnea.simulation.studies.framework.variants import Flags, StudyContext, Variant

_RYUS = "cnn-bilstm"
_PERCENTAGES = (100, 80, 60, 40, 20, 10, 5)
_REMEDIES: Mapping[str, Mapping[str, Flags]] = {
    # The paper's baseline, too, has batches that hold both classes equally often.
    "signal": {"plain": {"balance": "oversample", "augment": "on-the-fly"}, "augmented": {"augment": "both"}},
    "features": {"plain": {"balance": "oversample"}},
    "crop": {"plain": {"balance": "class-weight"}},
}
"""By what a model trains on. Only a short signal can be perturbed."""
_GAINS = {
    "augmentation": "Augmentation",
    "federation": "Federation",
    "federated_augmentation": "Augmentation, once federated",
}
_WAYS = {
    "Alone": ("plain", MEAN_LOCAL),
    "Alone, augmented": ("augmented", MEAN_LOCAL),
    "Federated": ("plain", FEDERATED),
    "Federated, augmented": ("augmented", FEDERATED),
}


@dataclass(frozen=True)
class _Level:
    """The findings for one share of the labels and one split. Either may be missing."""

    percentage: int
    split: str
    findings: Mapping[str, Finding]

    def ways(self) -> dict[str, Scores]:
        tried = {way: how for way, how in _WAYS.items() if how[0] in self.findings}
        return {way: self.findings[remedy].scores(arm=arm) for way, (remedy, arm) in tried.items()}

    def gains(self) -> dict[str, Estimate | None]:
        """In AUC, by the keys of `_GAINS`."""
        plain, augmented = self.findings.get("plain"), self.findings.get("augmented")
        return {
            "augmentation": augmented.minus(plain, arm=MEAN_LOCAL).auc if augmented else None,
            "federation": plain.minus(plain, other_arm=MEAN_LOCAL).auc if plain else None,
            "federated_augmentation": augmented.minus(plain).auc if augmented else None,
        }


def _flags(context: StudyContext) -> Flags:
    """The paper's network is slow, so a short run gives it only a glance at the data."""
    glance = (
        {"sites": 2, "rounds": 1, "epochs": 0.2} if _model(context) == _RYUS else {"rounds": 4, "epochs": 1}
    )
    return {
        "ecg_model": _RYUS,
        "tasks": ["ecg"],
        **context.pick(full={}, quick=glance, tiny={"epochs": 0.05}),
    }


def _model(context: StudyContext) -> str:
    return str(context.asked.get("ecg_model", _RYUS))


def _variants(context: StudyContext) -> Iterator[Variant]:
    splits = context.leaking_splits("record", "segment") if context.size == "full" else []
    for percentage in context.pick(full=_PERCENTAGES, quick=(100, 20), tiny=(20,)):
        for remedy, flags in _REMEDIES[MODELS[_model(context)].example].items():
            if (remedy, percentage) == ("augmented", 100):  # No label is missing.
                continue
            name, label = f"{remedy}-{percentage}", f"{percentage}% of apnea labels, {remedy}"
            kept = {**flags, "apnea_labels": percentage / 100}
            yield Variant(name, label, {**kept, "arms": [FEDERATED, "local"]})
            if context.size == "full" and percentage in (_PERCENTAGES[0], _PERCENTAGES[-1]):  # Its headlines.
                yield Variant(f"{name}-person", f"{label}, pooled", {**kept, "arms": [CENTRALIZED]})
                for split in splits:
                    pooled = {**kept, "arms": [CENTRALIZED], "split": split}
                    yield Variant(f"{name}-{split}", f"{label}, pooled, by {split} (leaks)", pooled)


def _arrange(findings: Findings) -> list[_Level]:
    grouped: dict[tuple[int, str], dict[str, Finding]] = {}
    for name, finding in findings.items():
        remedy, percentage, *split = name.split("-")
        grouped.setdefault((int(percentage), "".join(split)), {})[remedy] = finding
    return [_Level(*key, own) for key, own in grouped.items()]


def _conclude(findings: Findings) -> Conclusion:
    first, levels = next(iter(findings.values())), _arrange(findings)
    at_sites, pooled = [own for own in levels if not own.split], [own for own in levels if own.split]
    sections = [*([_curve_section(at_sites), _gain_section(at_sites)] if at_sites else [])]
    sections += [_split_section(pooled)] if pooled else []
    return Conclusion(
        _answer(first, at_sites), sections, _model_notes(str(first.results.settings["ecg_model"]))
    )


def _model_notes(model: str) -> list[str]:
    notes = [f"The model is {model}, and not the paper's {_RYUS}."] * (model != _RYUS)
    if MODELS[model].example != "signal":
        notes.append("Augmentation is left out: it needs a model that reads a short signal, such as lenet5.")
    elif not MODELS[model].needs_waveform:
        notes.append("The perturbations were made for a raw ECG, and here act on traces of the beats.")
    return notes


def _answer(first: Finding, levels: list[_Level]) -> list[str]:
    if not levels:
        return ["Only pooled variants were run, so this study compares the splits and not the remedies."]
    rarest = min(levels, key=lambda level: level.percentage)
    gains = {name: gain for name, gain in rarest.gains().items() if name != "federated_augmentation"}
    told = [f"{name} {_change(gain)}" for name, gain in gains.items() if gain and gain.value is not None]
    opening = f"With {rarest.percentage}% of the apnea labels, on {first.tested()}"
    answer = [f"{opening}, for a site's own AUC {', and '.join(told)}."] if told else []
    reached = [f"{way.lower()} {decimal(scores.auc.value)}" for way, scores in rarest.ways().items()]
    answer.append(f"{'There' if told else opening + ','} the AUC is: {'; '.join(reached)}.")
    if (whole := levels[0]).percentage == 100 != rarest.percentage:
        alone, federated = (whole.findings["plain"].scores(arm=arm).auc for arm in (MEAN_LOCAL, FEDERATED))
        answer[-1] += (
            f" With every label it is {decimal(alone.value)} alone and {decimal(federated.value)} federated."
        )
    return answer


def _change(gain: Estimate) -> str:
    verb = {1: "adds", 0: "makes no clear difference,", -1: "does harm,"}[sign(gain)]
    return f"{verb} {with_span(gain, signed_decimal)}"


def _curve_section(levels: list[_Level]) -> Section:
    rows = [
        [
            TableCell("way", "Training", way),
            TableCell("percentage", "Apnea labels kept (%)", level.percentage),
            TableCell("auc", "AUC", scores.auc, decimal),
            TableCell("f1", "F1", scores.f1, decimal),
            TableCell("accuracy", "Accuracy", scores.accuracy, percent),
        ]
        for level in levels
        for way, scores in level.ways().items()
    ]
    table = Table("scores", "On the test nights", rows)
    plots = [line_plot(table, "percentage", key, "way", key.upper()) for key in ("auc", "f1")]
    text = (
        "Sites keep all their normal minutes, and only a share of the apnea ones. They even out the classes "
        "with those or, augmented, with perturbed copies of them. Alone is the mean of the sites' own models."
    )
    return Section("As labels get rare", text, plots, [table])


def _gain_section(levels: list[_Level]) -> Section:
    gains = {f"{level.percentage}%": level.gains() for level in levels}
    keys = [key for key in _GAINS if any(own[key] for own in gains.values())]
    rows = [
        [TableCell("labels", "Apnea labels kept", labels)]
        + [TableCell(key, _GAINS[key], gain, signed_decimal) for key, gain in own.items()]
        for labels, own in gains.items()
    ]
    table = Table("gains", "Gain in AUC", rows, ["labels", *keys])
    plot = dot_plot(table, keys, "What a site gains", "Gain in AUC", ("No gain", 0))
    return Section("What each recovers", "Differences are paired by person.", [plot], [table])


def _split_section(levels: list[_Level]) -> Section:
    rows: dict[str, dict[str, Estimate | None]] = {}
    splits = {level.split: f"By {level.split}" + " (leaks)" * (level.split != "person") for level in levels}
    for level in levels:
        for remedy, finding in level.findings.items():
            row = rows.setdefault(f"{level.percentage}%, {remedy}", dict.fromkeys(splits))
            row[level.split] = finding.pooled().f1
    cells = [
        [TableCell("labels", "Apnea labels kept", labels)]
        + [TableCell(split, splits[split], f1, decimal) for split, f1 in row.items()]
        for labels, row in rows.items()
    ]
    table = Table("splits", "F1, centralized", cells)
    text = (
        'The paper\'s "subject-independent" split is by record, though one person has several, and its '
        '"subject-dependent" one is by segment.'
    )
    return Section(
        "Under the paper's splits", text, [dot_plot(table, [*splits], "Each split", "F1")], [table]
    )


STUDY = Study(_variants, _conclude, _flags)
