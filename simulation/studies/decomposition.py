"""The experiments of Setiawan and Lin (2022): each sum of the ECG's empirical modes, into each network."""

from typing import cast

import pandas as pd

from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.extras import require
from fedapnea.shared.core.numbers import decimal, percent, with_span
from fedapnea.shared.features.names import MODE_COUNT, REMAINDER
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.network import build_network
from fedapnea.shared.models.published.emd.selection import ModeSelection
from fedapnea.simulation.comparison.results import CENTRALIZED
from fedapnea.simulation.experiment.plan import Trial
from fedapnea.simulation.studies.framework.design import Conclusion, Finding, Findings, Section, Study
from fedapnea.simulation.studies.framework.tables import (
    Table,
    TableCell,
    dot_plot,
)
from fedapnea.simulation.studies.framework.variants import Flags, StudyContext, Variant

_INPUTS = {
    "ecg": ("the whole ECG", tuple(range(1, REMAINDER + 1))),
    "1": ("mode 1", (1,)),
    "2": ("mode 2", (2,)),
    "12": ("modes 1+2", (1, 2)),
    "123": ("modes 1+2+3", (1, 2, 3)),
    "nca": ("NCA's modes", None),
}
_NETWORKS = [name for name, entry in MODELS.items() if entry.feature_set == "modes"]
_PAPERS_BEST = "123"


def _flags(context: StudyContext) -> Flags:
    short = {"rounds": 1, "epochs": 1} if context.size == "quick" else {}
    return {"arms": [CENTRALIZED], "tasks": ["ecg"], "teacher": "rules", **short}


def _variants(context: StudyContext) -> list[Variant]:
    inputs = context.pick(full=[*_INPUTS], quick=["1", "nca"], tiny=["nca"])
    splits = context.leaking_splits("segment", "record") if context.size == "full" else []
    variants = []
    for network in _networks(context):
        require("This study", *MODELS[network].packages)
        variants += [_variant(network, key) for key in inputs]
        variants += [_variant(network, _PAPERS_BEST, split) for split in splits]
    return variants


def _networks(context: StudyContext) -> list[str]:
    if (named := context.asked.get("ecg_model")) is None:
        untrained = [name for name in _NETWORKS if not MODELS[name].pretrained]
        return untrained if context.size == "full" else untrained[:1]
    if named not in _NETWORKS:
        raise InputError(
            f"--ecg-model {named} reads no empirical modes. Choose from: {', '.join(_NETWORKS)}."
        )
    return [str(named)]


def _variant(network: str, key: str, split: str | None = None) -> Variant:
    words, modes = _INPUTS[key]
    name, label, flags = f"{network}-{key}", f"{network} on {words}", {"ecg_model": network, "modes": modes}
    if split is None:
        return Variant(name, label, flags)
    return Variant(f"{name}-{split}", f"{label}, by {split}", flags | {"split": split})


def _measure_selection(trial: Trial, arm: str, result: JobResult) -> pd.DataFrame:
    detector = result.models["ecg"].detector
    if detector.architecture.modes:
        return pd.DataFrame()
    selection = build_network(detector.architecture, detector.weights).get_submodule("selection")
    weights = cast(ModeSelection, selection).weights().detach().amax(dim=0)
    kept = cast(ModeSelection, selection).selected().int()
    return pd.DataFrame({"mode": range(1, MODE_COUNT + 1), "weight": weights / weights.max(), "kept": kept})


def _conclude(findings: Findings) -> Conclusion:
    honest = [own for own in findings.values() if "split" not in own.variant.flags] or [*findings.values()]
    best = max(honest, key=lambda own: own.pooled().auc.value or 0)
    sections = [_inputs_section(findings, best)]
    if selections := [own.measurements for own in findings.values() if len(own.measurements)]:
        sections.append(_selection_section(pd.concat(selections)))
    notes = [
        "Only emd-resnet50-imagenet starts from pretrained weights, as all of the paper's image networks did."
    ]
    if best.results.simulated:
        notes.append("A simulated ECG has the modes that the simulator gave it. This is no reproduction.")
    return Conclusion(_answer(best, honest), sections, notes)


def _answer(best: Finding, honest: list[Finding]) -> list[str]:
    people, auc = best.tested(), best.pooled().auc
    figure = f"an AUC of {with_span(auc, decimal)}"
    if not (auc.low or 0) > 0.5:
        return [
            f"On {people}, no input is clearly better than chance.",
            f"{best.variant.label} has {figure}.",
        ]
    answer = [f"On {people}, {best.variant.label} tells apnea from normal minutes best, with {figure}."]
    if rivals := [own for own in honest if own is not best]:
        close = [
            own.variant.label for own in rivals if not (own.minus(best, arm=CENTRALIZED).auc.high or 0) < 0
        ]
        answer.append(
            f"Not clearly behind it: {'; '.join(close)}." if close else "The rest are clearly behind."
        )
    return answer


def _inputs_section(findings: Findings, best: Finding) -> Section:
    rows = [
        [
            TableCell("label", "Network and input", own.variant.label),
            TableCell("variant", "", name),
            TableCell("auc", "AUC", own.pooled().auc, decimal),
            TableCell("behind", "AUC against the best", own.minus(best, arm=CENTRALIZED).auc, decimal),
            TableCell("accuracy", "Accuracy", own.pooled().accuracy, percent),
        ]
        for name, own in findings.items()
    ]
    table = Table("inputs", "Each network on each input", rows)
    text = (
        "Mode 1 holds the quickest swings of a minute of ECG, and each later mode slower ones. emd-cnn reads "
        "their sum as a signal, and the other networks read its scalogram. Training is centralized, and the "
        "split is the study's own unless a row says otherwise."
    )
    plot = dot_plot(table, ["auc"], "Telling apnea from normal minutes", "AUC", ("Chance", 0.5))
    return Section("Modes and networks", text, [plot], [table])


def _selection_section(measurements: pd.DataFrame) -> Section:
    means = measurements.groupby("mode")[["weight", "kept"]].mean()
    rows = [
        [
            TableCell("mode", "Mode", int(mode)),
            TableCell("weight", "Weight, of the heaviest", weight, percent),
            TableCell("kept", "Trainings that kept it", kept, percent),
        ]
        for mode, weight, kept in means.itertuples()
    ]
    text = (
        "Neighbourhood component analysis (NCA) weighs each mode's mean, standard deviation and variance, "
        "on the training people. A mode is kept if one of the three weighs 2% of the heaviest."
    )
    return Section("What NCA selects", text, tables=[Table("selection", "NCA's weights", rows)])


STUDY = Study(_variants, _conclude, _flags, _measure_selection)
