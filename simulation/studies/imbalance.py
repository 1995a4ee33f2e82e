"""Wicaksono et al. (2022) even out their classes with a DCGAN. Does that beat the simpler ways?"""

from fedapnea.shared.core.numbers import decimal, percent, signed_points, with_span
from fedapnea.simulation.comparison.results import CENTRALIZED, FEDERATED
from fedapnea.simulation.studies.framework.design import (
    Conclusion,
    Findings,
    Flags,
    Section,
    Study,
    StudyContext,
    Variant,
)
from fedapnea.simulation.studies.framework.tables import Row, Table, TableColumn, dot_plot, sign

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
    method, best = max(leaking.items(), key=lambda item: item[1].scores(arm=CENTRALIZED).accuracy.value or 0)
    leaked, *fair = (
        percent(own.scores(arm=CENTRALIZED).accuracy.value) for own in (best, honest.get(method)) if own
    )
    beside = f", against {fair[0]} by person" if fair else ""
    return [f"The paper's split by segment leaks: its best method reaches {leaked}{beside}."]


def _by_person(honest: Findings) -> Section:
    rows: list[Row] = [
        {
            "method": own.variant.label,
            **{arm: own.scores(arm=arm).accuracy for arm in (FEDERATED, CENTRALIZED)},
            "f1": own.scores().f1,
            "auc": own.scores().auc,
            "change": own.minus(honest.get("none")).accuracy,
            "centralized_change": own.minus(honest.get("none"), arm=CENTRALIZED).accuracy,
        }
        for own in honest.values()
    ]
    columns = [
        TableColumn("method", "Method"),
        TableColumn(FEDERATED, "Federated", percent),
        TableColumn(CENTRALIZED, "Centralized", percent),
        TableColumn("f1", "Federated F1", decimal),
        TableColumn("auc", "Federated AUC", decimal),
        TableColumn("change", "Federated, against no balancing", signed_points),
    ]
    table, first = (
        Table("methods", "Minutes classified correctly", columns, rows),
        next(iter(honest.values())),
    )
    plots = [
        dot_plot(
            table, [FEDERATED, CENTRALIZED], "Accuracy", "Minutes classified correctly", first.one_class()
        )
    ]
    if "none" in honest:
        plots.append(
            dot_plot(
                table,
                ["change"],
                "What balancing changes",
                "Federated accuracy (points)",
                ("No balancing", 0),
            )
        )
    text = (
        f"Each site balances its own training minutes for {first.results.settings['ecg_model']}. Of the test "
        f"minutes, {percent(first.results.tasks['ecg'].apnea_share)} are apnea."
    )
    return Section("On new people", text, plots, [table])


def _by_segment(leaking: Findings, honest: Findings) -> Section:
    rows: list[Row] = [
        {
            "method": _METHODS[method],
            "by_segment": own.scores(arm=CENTRALIZED).accuracy,
            "by_person": fair.scores(arm=CENTRALIZED).accuracy if fair else None,
            "leak": own.minus(fair, arm=CENTRALIZED).accuracy,
            "change": own.minus(leaking.get("none"), arm=CENTRALIZED).accuracy,
        }
        for method, own in leaking.items()
        for fair in [honest.get(method)]
    ]
    columns = [
        TableColumn("method", "Method"),
        TableColumn("by_segment", "By segment (leaks)", percent),
        TableColumn("by_person", "By person", percent),
        TableColumn("leak", "The leak, in points", signed_points),
        TableColumn("change", "By segment, against no balancing", signed_points),
    ]
    table = Table("splits", "Minutes classified correctly, centralized", columns, rows)
    text = "The paper dealt minutes at random, so every test person was trained on too."
    plot = dot_plot(table, ["by_segment", "by_person"], "Each split", "Minutes classified correctly")
    return Section("Under the paper's split", text, [plot], [table])


STUDY = Study(_variants, _conclude, _flags)
