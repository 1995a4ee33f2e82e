"""The results in brief: the answer in words, the small table, and a model file's figures."""

from collections.abc import Iterator, Mapping

import pandas as pd
from pydantic import JsonValue

from fedapnea.server.rounds.results import Privacy
from fedapnea.shared.core.numbers import (
    UNDEFINED,
    count_people,
    decimal,
    percent,
    plural,
    signed_points,
    with_span,
)
from fedapnea.shared.models import MODEL_TITLES
from fedapnea.simulation.arms.outcome import LEFT_OUT
from fedapnea.simulation.comparison.hospitals import OWN_MODEL
from fedapnea.simulation.comparison.results import (
    CENTRALIZED,
    FEDERATED,
    FINETUNED,
    LOCAL,
    MEAN_FINETUNED,
    MEAN_LOCAL,
    NO_SCORES,
    SCORES,
    Estimate,
    OwnPeople,
    Results,
    Scores,
    TaskResult,
)
from fedapnea.simulation.config.settings import LEAKING_SPLITS

_HOSPITALS_NAMED = 6
_TASK_LABELS = {"ecg": "ECG", "bcg": "BCG", "teacher": "Teacher"}
_ARM_LABELS = {
    MEAN_LOCAL: "Mean local",
    MEAN_FINETUNED: "Mean fine-tuned",
    LEFT_OUT: "Site left out",
    "always-normal": "Always normal",
    "always-apnea": "Always apnea",
}


def arm_label(arm: str) -> str:
    """Name an arm for a reader. A site's name is kept as its owner wrote it."""
    if arm.startswith(LOCAL):
        return f"{arm.removeprefix(LOCAL)} alone"
    if arm.startswith(FINETUNED):
        return f"{arm.removeprefix(FINETUNED)} fine-tuned"
    return _ARM_LABELS.get(arm, arm.capitalize())


def main_arms(arms: Mapping[str, object]) -> list[str]:
    """Return the arms that are not one site's."""
    return [arm for arm in arms if not arm.startswith((LOCAL, FINETUNED))]


def lead_arm(arms: Mapping[str, object]) -> str:
    """Return the arm that a report speaks of: the federated one, if it was run."""
    return main_arms(arms)[0]


def answer_sentences(
    tasks: Mapping[str, TaskResult], privacy: Privacy, split: object = None, seen_people: int = 0
) -> list[str]:
    """Say, for each trained model, what federation gains and loses; and then how it was protected."""
    opening = f"With a split by {split}, which leaks, and on" if split in LEAKING_SPLITS else "On"
    seen = count_people(seen_people, "test ")
    answers = [f"This is no test: the starting weights have seen {seen}."] if seen_people else []
    for name, model in MODEL_TITLES.items():
        if (task := tasks.get(name)) and task.mean_hospital:
            first, *rest = _hospital_answers(model, task, task.mean_hospital)
            answers += [f"{opening} {first}", *rest]
        elif task:
            answers.append(f"{opening} {_answer(model, task)}")
    protections = ["secure aggregation"] * privacy.secure_aggregation
    if privacy.epsilon is not None:
        protections.append(
            f"differential privacy for each person (epsilon {privacy.epsilon:.3g}, delta {privacy.delta:g})"
        )
    return [*answers, f"The federation trained with {' and '.join(protections)}."] if protections else answers


def summary_table(results: Results) -> tuple[list[str], list[list[str]]]:
    """Return the header and rows of the table that ends the terminal's output and opens the report."""
    first = "Task (simulated)" if results.simulated else "Task"
    rows = [
        [
            _TASK_LABELS[task],
            arm_label(arm),
            with_span(scores.accuracy, percent),
            percent(scores.sensitivity.value),
            percent(scores.specificity.value),
            decimal(scores.f1.value),
            decimal(scores.auc.value),
        ]
        for task, arm, scores in _summary_rows(results)
    ]
    return [first, "Arm", "Accuracy (95% interval)", "Sens.", "Spec.", "F1", "AUC"], rows


def hospital_table(task: TaskResult) -> tuple[list[str], list[list[str]]]:
    """Return the header and rows that give each arm's accuracy and AUC on each hospital's own patients."""
    labels = {FEDERATED: "Federated", CENTRALIZED: "Pooled", OWN_MODEL: "Own model"}
    labels |= {"finetuned": "Fine-tuned", LEFT_OUT: "Left out"}
    arms = [arm for arm in labels if any(arm in own.arms for own in task.hospitals.values())]

    def cell(own: OwnPeople, arm: str) -> str:
        scores = own.arms.get(arm)
        return f"{percent(scores.accuracy.value)} (AUC {decimal(scores.auc.value)})" if scores else UNDEFINED

    def gain(own: OwnPeople) -> str:
        difference = own.federated_minus.get(OWN_MODEL)
        return with_span(difference.accuracy, signed_points) if difference else UNDEFINED

    rows = [
        [
            name,
            str(own.people),
            *(cell(own, arm) for arm in arms),
            percent(own.always_normal.value),
            gain(own),
        ]
        for name, own in (*task.hospitals.items(), ("Mean", task.mean_hospital))
        if own
    ]
    first = "Hospital (simulated)" if task.simulated else "Hospital"
    return [first, "People", *(labels[arm] for arm in arms), "Always normal", "Federated minus own"], rows


def summary_frame(results: Results) -> pd.DataFrame:
    """Return the rows of `summary_table` as numbers, with NaN for what is undefined."""
    rows = [
        {"task": task, "arm": arm, **_flatten(scores), "simulated": results.simulated}
        for task, arm, scores in _summary_rows(results)
    ]
    frame = pd.DataFrame(rows)
    return frame.astype(dict.fromkeys(frame.columns.difference(["task", "arm", "simulated"]), float))


def arm_figures(results: Results, task: str, arm: str) -> dict[str, JsonValue]:
    """Return the test figures of one arm for a model file. They cover every fold and seed of the run."""
    tested = results.tasks[task]
    figures = tested.arms[arm]
    agreement = figures.teacher_agreement
    return {
        **_flatten(figures),
        "one_class_accuracy": tested.one_class.accuracy.value,
        "teacher_agreement": agreement.value if agreement else None,
        "calibration_error": figures.calibration_error,
        "test_people": tested.people,
        "test_examples": tested.examples,
        "folds": results.folds,
        "seeds": len(results.seeds),
        "simulated": results.simulated,
        "leaks": results.leaks,
    }


def _answer(model: str, task: TaskResult) -> str:
    lead = lead_arm(task.arms)
    accuracy, baseline = task.arms[lead].accuracy.value, task.one_class.accuracy.value
    people = count_people(task.people, "simulated " * task.simulated + "test ")
    opening = (
        f"{people}, the {arm_label(lead).lower()} {model} classifies {percent(accuracy)} of minutes correctly"
    )
    if accuracy is not None and baseline is not None and round(accuracy, 9) <= round(baseline, 9):
        opening += f", no better than calling every minute {task.one_class.call} ({percent(baseline)})"
    else:
        opening += f" (calling every minute normal: {percent(1 - task.apnea_share)})"
    differences = [
        _describe_difference(task.federated_minus[arm].accuracy, rival)
        for arm, rival in ((MEAN_LOCAL, "training alone"), (CENTRALIZED, "pooling the data"))
        if arm in task.federated_minus
    ]
    return f"{opening}: {' and '.join(differences)}." if differences else f"{opening}."


def _hospital_answers(model: str, task: TaskResult, mean: OwnPeople) -> list[str]:
    """A hospital that thinks of joining asks about its own patients, and about its own model."""

    def figures(arm: str) -> str:
        return f"{percent(mean.arms[arm].accuracy.value)} (AUC {decimal(mean.arms[arm].auc.value)})"

    rivals = {CENTRALIZED: "pooling the data", OWN_MODEL: "each hospital's own model"}
    rivals = {arm: name for arm, name in rivals.items() if arm in mean.arms}
    beside = [f"{figures(arm)} for {name}" for arm, name in rivals.items()]
    beside.append(f"{percent(mean.always_normal.value)} for calling every minute normal")
    answers = [
        f"each hospital's own {'simulated ' * task.simulated}patients, as a mean of "
        f"{plural(len(task.hospitals), 'hospital')}, the federated {model} classifies "
        f"{percent(mean.arms[FEDERATED].accuracy.value)} of minutes correctly "
        f"(AUC {decimal(mean.arms[FEDERATED].auc.value)}), against {_listed(beside)}."
    ]
    if rivals:
        differences = (
            _describe_difference(mean.federated_minus[arm].accuracy, rivals[arm]) for arm in reversed(rivals)
        )
        answers.append(f"That is {' and '.join(differences)}.")
    gains = [
        f"{signed_points(own.federated_minus[OWN_MODEL].accuracy.value)} at {name}"
        for name, own in task.hospitals.items()
        if OWN_MODEL in own.federated_minus
    ]
    if 0 < len(gains) <= _HOSPITALS_NAMED:
        answers[-1] += f" Against a hospital's own model, the points are {_listed(gains)}."
    if LEFT_OUT in mean.arms:
        answers.append(f"A hospital that took no part gets {figures(LEFT_OUT)} from the others' model.")
    return answers


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _describe_difference(difference: Estimate, rival: str) -> str:
    """Put a difference in accuracy into words. It is better or worse only if its interval excludes 0."""
    value, low, high = difference.value or 0.0, difference.low, difference.high
    if low is None or high is None:
        return f"{signed_points(value)} points against {rival} (too few people for an interval)"
    if low <= 0 <= high:
        interval = f"95% interval {signed_points(low)} to {signed_points(high)}"
        return f"not clearly different from {rival} ({signed_points(value)} points, {interval})"
    size, least, most = (f"{100 * abs(x):.1f}" for x in (value, *sorted((low, high), key=abs)))
    return f"{size} points {'better' if low > 0 else 'worse'} than {rival} (95% interval {least} to {most})"


def _summary_rows(results: Results) -> Iterator[tuple[str, str, Scores]]:
    for name in _TASK_LABELS:
        if task := results.tasks.get(name):
            yield from ((name, arm, task.arms[arm]) for arm in main_arms(task.arms))
            if name in MODEL_TITLES:
                only_accuracy = NO_SCORES.model_copy(update={"accuracy": task.one_class.accuracy})
                yield name, f"always-{task.one_class.call}", only_accuracy


def _flatten(scores: Scores) -> dict[str, float | None]:
    return {
        name + suffix: getattr(getattr(scores, name), field)
        for name in SCORES
        for suffix, field in (("", "value"), ("_low", "low"), ("_high", "high"))
    }
