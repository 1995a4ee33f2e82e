"""The report of a run between hospitals: the federated model beside each site's own."""

from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fedapnea.server.rounds.results import CurvePoint
from fedapnea.server.runs.results import Against, HeldOutTests, RunResults, RunTaskResults
from fedapnea.shared.core.numbers import count_people, decimal, percent, plural
from fedapnea.shared.models import MODEL_TITLES, Task
from fedapnea.shared.report.axes import draw_axes, learning_curves
from fedapnea.shared.report.charts import BLUE, FAINT, GREY, ORANGE, Chart, short_label
from fedapnea.shared.report.page import write_page

MEASURES: dict[Against, str] = {"reference": "accuracy", "teacher": "agreement with the teacher"}
_CURVES = {
    "Loss": {
        "training_loss": {"color": GREY, "label": "Training people"},
        "validation_loss": {"color": BLUE, "label": "Validation people"},
    },
    "AUC": {"validation_auc": {"color": BLUE}},
}


def answer_sentence(task: Task, results: RunTaskResults, simulated: bool) -> str:
    name = MODEL_TITLES[task]
    if not results.held_out:
        return f"The federated {name} is trained, but untested: no site sent figures from held-out people."
    against, tests = next(iter(results.held_out.items()))  # The reference, where there is one.
    test, kind = tests.together, "simulated " * simulated
    verb = "is right in" if against == "reference" else "agrees with its teacher in"
    own = f"; each site's own model, in {percent(test.local.accuracy)}" if test.local else ""
    return (
        f"On {count_people(test.people, f'held-out {kind}')}, the federated {name} "
        f"{verb} {percent(test.federated.accuracy)} of minutes{own}. Calling every minute normal "
        f"scores {percent(test.always_normal)}."
    )


def progress_sentence(task: Task, results: RunTaskResults, rounds: int) -> str:
    validated = [point for point in results.curve if point.validation_loss is not None]
    point = (validated or results.curve)[-1]
    figures = f" Round {point.round}{describe_round(point)}" if point.training_loss is not None else ""
    return f"The {MODEL_TITLES[task]} has done {len(results.curve)} of {plural(rounds, 'round')}.{figures}"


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
        names=MODEL_TITLES,
        measures=MEASURES,
        side_by_side=_side_by_side,
        curves=_curves,
    )


def _side_by_side(tests: HeldOutTests, measure: str, simulated: bool) -> Chart:
    federated, local, normal = np.array(
        [
            (test.federated.accuracy, test.local and test.local.accuracy, test.always_normal)
            for test in tests.sites.values()
        ],
        dtype=np.float64,
    ).T
    rows = np.arange(len(tests.sites))

    def draw(axes: Axes) -> None:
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
        axes.figure.legend(
            loc="outside upper center", ncols=3, reverse=True, columnspacing=0.8, handletextpad=0.2
        )

    return draw_axes(draw, height_in=1.3 + 0.32 * len(rows), simulated=simulated)


def _curves(task: RunTaskResults, label: str, simulated: bool) -> Chart | None:
    curves = [(task.curve, quantity, style) for quantity, style in _CURVES[label].items()]
    return learning_curves(curves, label, height_in=2.6, simulated=simulated, marked_below=10)
