"""The results in brief: the answer in words, the small table, and a model file's figures."""

from collections.abc import Iterator, Mapping

import pandas as pd
from pydantic import JsonValue

from fedapnea.server.rounds.results import Privacy
from fedapnea.shared.core.numbers import decimal, percent, plural, signed_points, span
from fedapnea.simulation.comparison.results import (
    CENTRALIZED,
    FINETUNED,
    LOCAL,
    MEAN_FINETUNED,
    MEAN_LOCAL,
    SCORES,
    Estimate,
    Results,
    Scores,
    TaskResult,
)
from fedapnea.simulation.config.settings import LEAKING_SPLITS
from fedapnea.simulation.experiment.trial import MODEL_NAMES

_TASK_LABELS = {"ecg": "ECG", "bcg": "BCG", "teacher": "Teacher"}
_ARM_LABELS = {
    MEAN_LOCAL: "Mean local",
    MEAN_FINETUNED: "Mean fine-tuned",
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


def answer_sentences(tasks: Mapping[str, TaskResult], privacy: Privacy, split: object = None) -> list[str]:
    """Say, for each trained model, what federation gains and loses; and then how it was protected."""
    opening = f"With a split by {split}, which leaks, and on" if split in LEAKING_SPLITS else "On"
    answers = [
        f"{opening} {_answer(model, tasks[name])}" for name, model in MODEL_NAMES.items() if name in tasks
    ]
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
            f"{percent(scores.accuracy.value)} {span(scores.accuracy, percent)}".strip(),
            percent(scores.sensitivity.value),
            percent(scores.specificity.value),
            decimal(scores.f1.value),
            decimal(scores.auc.value),
        ]
        for task, arm, scores in _summary_rows(results)
    ]
    return [first, "Arm", "Accuracy (95% interval)", "Sens.", "Spec.", "F1", "AUC"], rows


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
    kind = "simulated test" if task.simulated else "test"
    people = plural(task.people, f"{kind} person", f"{kind} people")
    opening = (
        f"{people}, the {arm_label(lead).lower()} {model} classifies {percent(accuracy)} of minutes correctly"
    )
    if accuracy is not None and baseline is not None and round(accuracy, 9) <= round(baseline, 9):
        opening += f", no better than calling every minute {task.one_class.call} ({percent(baseline)})"
    differences = [
        _describe_difference(task.federated_minus[arm].accuracy, rival)
        for arm, rival in ((MEAN_LOCAL, "training alone"), (CENTRALIZED, "pooling the data"))
        if arm in task.federated_minus
    ]
    return f"{opening}: {' and '.join(differences)}." if differences else f"{opening}."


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
            if name in MODEL_NAMES:
                only_accuracy = dict.fromkeys(SCORES, Estimate(value=None)) | {
                    "accuracy": task.one_class.accuracy
                }
                yield name, f"always-{task.one_class.call}", Scores(**only_accuracy)


def _flatten(scores: Scores) -> dict[str, float | None]:
    return {
        name + suffix: getattr(getattr(scores, name), field)
        for name in SCORES
        for suffix, field in (("", "value"), ("_low", "low"), ("_high", "high"))
    }
