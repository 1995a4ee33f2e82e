"""The report of a run between hospitals: the federated model beside each site's own."""

from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fedapnea.server.rounds.results import CurvePoint
from fedapnea.server.runs.results import Against, RunResults, RunTaskResults, Tests
from fedapnea.shared.core.numbers import decimal, percent, plural
from fedapnea.shared.models import Task
from fedapnea.shared.report.charts import (
    BLUE,
    FAINT,
    GREY,
    ORANGE,
    Chart,
    draw_chart,
    round_curve,
    short_label,
)
from fedapnea.shared.report.page import write_page

MODEL_NAMES: dict[Task, str] = {"ecg": "ECG model", "bcg": "BCG student"}
MEASURES: dict[Against, str] = {"reference": "accuracy", "teacher": "agreement with the teacher"}


def answer_sentence(task: Task, results: RunTaskResults, simulated: bool) -> str:
    name = MODEL_NAMES[task]
    if not results.held_out:
        return f"The federated {name} is trained, but untested: no site sent figures from held-out people."
    against, tests = next(iter(results.held_out.items()))  # The reference, where there is one.
    test, kind = tests.together, "simulated " * simulated
    verb = "is right in" if against == "reference" else "agrees with its teacher in"
    own = f"; each site's own model, in {percent(test.local.accuracy)}" if test.local else ""
    return (
        f"On {plural(test.people, f'held-out {kind}person', f'held-out {kind}people')}, the federated {name} "
        f"{verb} {percent(test.federated.accuracy)} of minutes{own}. Calling every minute normal "
        f"scores {percent(test.always_normal)}."
    )


def progress_sentence(task: Task, results: RunTaskResults, rounds: int) -> str:
    validated = [point for point in results.curve if point.validation_loss is not None]
    point = (validated or results.curve)[-1]
    figures = f" Round {point.round}{describe_round(point)}" if point.training_loss is not None else ""
    return f"The {MODEL_NAMES[task]} has done {len(results.curve)} of {plural(rounds, 'round')}.{figures}"


def describe_round(point: CurvePoint) -> str:
    """Return the end of a sentence that has named the round."""
    figures = {
        "loss": point.training_loss,
        "validation loss": point.validation_loss,
        "validation AUC": point.validation_auc,
    }
    known = ", ".join(f"{name} {decimal(value)}" for name, value in figures.items() if value is not None)
    return f": {known}." if known else "."


def write_report(results: RunResults, path: Path, state: Literal["running", "stopped", "finished"]) -> None:
    write_page(
        path,
        "fedapnea.server.runs",
        "run.html",
        simulated=results.simulated,
        results=results,
        state=state,
        names=MODEL_NAMES,
        measures=MEASURES,
        side_by_side=_side_by_side,
        learning_curve=_learning_curve,
        auc_curve=_auc_curve,
    )


def _side_by_side(tests: Tests, measure: str, simulated: bool) -> Chart:
    federated, local, normal = np.array(
        [
            (test.federated.accuracy, test.local and test.local.accuracy, test.always_normal)
            for test in tests.sites.values()
        ],
        dtype=np.float64,
    ).T
    rows = np.arange(len(tests.sites))

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.hlines(rows, local, federated, color=FAINT, linewidth=5, zorder=1)
        axes.plot(normal, rows, "|", color=GREY, markersize=14, markeredgewidth=2, label="Always normal")
        if np.isfinite(local).any():
            axes.plot(local, rows, "s", color=ORANGE, markersize=9, fillstyle="none", label="The site's own")
        axes.plot(federated, rows, "o", color=BLUE, label="Federated")
        axes.set_yticks(rows, [short_label(site) for site in tests.sites])
        axes.set(xlabel=measure.capitalize(), ylim=(len(rows) - 0.5, -0.5))
        left, right = axes.get_xlim()
        axes.set_xlim(max(left - 0.02, -0.01), min(right + 0.02, 1.01))
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.grid(axis="y", visible=False)
        figure.legend(loc="outside upper center", ncols=3, reverse=True, columnspacing=0.8, handletextpad=0.2)

    return draw_chart(draw, height_in=1.3 + 0.32 * len(rows), simulated=simulated)


def _learning_curve(task: RunTaskResults, simulated: bool) -> Chart | None:
    training = round_curve([(point.round, point.training_loss) for point in task.curve])
    validation = round_curve([(point.round, point.validation_loss) for point in task.curve])
    if not len(training):
        return None
    marker = "o" if len(training) < 10 else None

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(*training.T, color=GREY, marker=marker, label="Training people")
        if len(validation):
            axes.plot(*validation.T, color=BLUE, marker=marker, label="Validation people")
        axes.set(xlabel="Round", ylabel="Loss")
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        figure.legend(loc="outside upper center", ncols=2)

    return draw_chart(draw, height_in=2.6, simulated=simulated)


def _auc_curve(task: RunTaskResults, simulated: bool) -> Chart | None:
    if not len(curve := round_curve([(point.round, point.validation_auc) for point in task.curve])):
        return None

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(*curve.T, color=BLUE, marker="o" if len(curve) < 10 else None)
        axes.set(xlabel="Round", ylabel="AUC")
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))

    return draw_chart(draw, height_in=2.6, simulated=simulated)
