"""Wicaksono et al. (2022) even out their classes with a DCGAN. Does that beat the simpler ways?"""

from fedapnea.shared.core.numbers import decimal, percent, signed_points, with_span
from fedapnea.simulation.comparison.results import CENTRALIZED, FEDERATED
from fedapnea.simulation.studies.framework.design import Conclusion, Finding, Findings, Section, Study
from fedapnea.simulation.studies.framework.tables import (
    ACCURACY,
    Row,
    Table,
    TableCell,
    dot_plot,
    sign,
)
from fedapnea.simulation.studies.framework.variants import Flags, StudyContext, Variant

_METHODS = {
    "none": "No balancing",
    "class-weight": "Class weight",
    "oversample": "Random oversampling",
    "undersample": "Random undersampling",
    "smote": "SMOTE",
    "adasyn": "ADASYN",
    "dcgan": "DCGAN",
    "dcgan-10": "DCGAN, adding 10%",
}
_RIVALS = {"smote": "SMOTE", "adasyn": "ADASYN", "class-weight": "a class weight", "none": "no balancing"}
_IN_THE_PAPER = ("none", "smote", "adasyn", "dcgan", "dcgan-10")


def _flags(context: StudyContext) -> Flags:
    short = context.pick(full={}, quick={"rounds": 5, "epochs": 2}, tiny={})
    return {"ecg_model": "features-cnn-lstm", "tasks": ["ecg"], "arms": [FEDERATED, CENTRALIZED], **short}


def _variants(context: StudyContext) -> list[Variant]:
    methods = context.pick(full=[*_METHODS], quick=[*reversed(_RIVALS), "dcgan"], tiny=["smote", "dcgan"])
    variants = [Variant(method, _METHODS[method], _settings(method, context)) for method in methods]
    if not context.leaking_splits("segment"):
        return variants
    leaking = {"split": "segment", "arms": [CENTRALIZED]}
    return variants + [
        Variant(f"{own.name}-segment", f"{own.label}, by segment (leaks)", {**own.flags, **leaking})
        for own in variants
        if own.name in _IN_THE_PAPER
    ]


def _settings(method: str, context: StudyContext) -> Flags:
    if not method.startswith("dcgan"):
        return {"balance": method}
    steps = context.pick(full=None, quick=100, tiny=2)
    return {"balance": "dcgan", "dcgan_steps": steps, "added_share": 0.1 if method == "dcgan-10" else None}


def _conclude(findings: Findings) -> Conclusion:
    honest = {method: findings[method] for method in _METHODS if method in findings}
    leaking = {method: findings[key] for method in _METHODS if (key := f"{method}-segment") in findings}
    sections = [_by_person(honest)] if honest else []
    sections += [_by_segment(leaking, honest)] if leaking else []
    notes = [
        "Every method trains for the same number of steps, and every model's threshold is then set on real "
        "minutes. A method gets no credit for merely making a model call apnea more often."
    ]
    return Conclusion([*_ranking(honest), *_leak(leaking, honest)], sections, notes)


def _ranking(honest: Findings) -> list[str]:
    if not honest:
        return []
    best = max(honest.values(), key=lambda own: own.scores().accuracy.value or 0)
    accuracy = with_span(best.scores().accuracy, percent)
    leader = f"{best.variant.label} has the highest federated accuracy on {best.tested()}: {accuracy}."
    if "dcgan" not in honest or not honest.keys() & _RIVALS.keys():
        return [leader]
    gains = {
        name: honest["dcgan"].minus(honest[key]).accuracy for key, name in _RIVALS.items() if key in honest
    }
    beaten = [name for name, gain in gains.items() if sign(gain) > 0]
    opening = "No: the DCGAN is not clearly ahead of any rival tried"
    if beaten:
        word = "Yes" if len(beaten) == len(gains) else "In part"
        opening = f"{word}: the DCGAN is clearly ahead of {' and '.join(beaten)}"
    margins = ", ".join(f"{with_span(gain, signed_points)} against {name}" for name, gain in gains.items())
    return [
        f"{opening}, federated and on {best.tested()}.",
        f"In points of accuracy it is {margins}.",
    ]


def _leak(leaking: Findings, honest: Findings) -> list[str]:
    if not leaking:
        return []
    method, best = max(leaking.items(), key=lambda item: item[1].pooled().accuracy.value or 0)
    leaked, *fair = (percent(own.pooled().accuracy.value) for own in (best, honest.get(method)) if own)
    beside = f", against {fair[0]} by person" if fair else ""
    return [f"The paper's split by segment leaks: its best method reaches {leaked}{beside}."]


def _by_person(honest: Findings) -> Section:
    def row(own: Finding) -> Row:
        change, pooled_change = (own.minus(honest.get("none"), arm=arm) for arm in (FEDERATED, CENTRALIZED))
        return [
            TableCell("method", "Method", own.variant.label),
            TableCell(FEDERATED, "Federated", own.scores().accuracy, percent),
            TableCell(CENTRALIZED, "Centralized", own.pooled().accuracy, percent),
            TableCell("f1", "Federated F1", own.scores().f1, decimal),
            TableCell("auc", "Federated AUC", own.scores().auc, decimal),
            TableCell("change", "Federated, against no balancing", change.accuracy, signed_points),
            TableCell("centralized_change", "", pooled_change.accuracy),
        ]

    table, first = Table("methods", ACCURACY, [*map(row, honest.values())]), next(iter(honest.values()))
    plots = [dot_plot(table, [FEDERATED, CENTRALIZED], "Accuracy", guide=first.one_class())]
    if "none" in honest:
        axis, guide = "Federated accuracy (points)", ("No balancing", 0)
        plots.append(dot_plot(table, ["change"], "What balancing changes", axis, guide))
    text = (
        f"Each site balances its own training minutes for {first.results.settings['ecg_model']}. Of the test "
        f"minutes, {percent(first.results.tasks['ecg'].apnea_share)} are apnea."
    )
    return Section("On new people", text, plots, [table])


def _by_segment(leaking: Findings, honest: Findings) -> Section:
    def row(method: str) -> Row:
        own, fair = leaking[method], honest.get(method)
        leak, change = (own.minus(other, arm=CENTRALIZED).accuracy for other in (fair, leaking.get("none")))
        return [
            TableCell("method", "Method", _METHODS[method]),
            TableCell("by_segment", "By segment (leaks)", own.pooled().accuracy, percent),
            TableCell("by_person", "By person", fair.pooled().accuracy if fair else None, percent),
            TableCell("leak", "The leak, in points", leak, signed_points),
            TableCell("change", "By segment, against no balancing", change, signed_points),
        ]

    table = Table("splits", f"{ACCURACY}, centralized", [*map(row, leaking)])
    text = "The paper dealt minutes at random, so every test person was trained on too."
    plot = dot_plot(table, ["by_segment", "by_person"], "Each split")
    return Section("Under the paper's split", text, [plot], [table])


STUDY = Study(_variants, _conclude, _flags)
