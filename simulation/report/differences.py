"""Dot plots with intervals: the arms against each other, and each site against the federation."""

from collections.abc import Sequence
from typing import Literal

from matplotlib.axes import Axes

from fedapnea.shared.core.numbers import percent, signed_points
from fedapnea.shared.report.axes import GUIDE, add_legend, draw_axes, name_rows
from fedapnea.shared.report.charts import FAINT, Chart, short_label
from fedapnea.simulation.comparison.hospitals import OWN_MODEL
from fedapnea.simulation.comparison.results import (
    CENTRALIZED,
    FEDERATED,
    MEAN_FINETUNED,
    MEAN_LOCAL,
    SCORES,
    Estimate,
    TaskResult,
)
from fedapnea.simulation.comparison.summary import arm_label, main_arms
from fedapnea.simulation.report.styles import ONE_CLASS, draw_estimate

_RIVALS = {
    MEAN_LOCAL: "Against\ntraining alone",
    OWN_MODEL: "Against a hospital's\nown model",
    CENTRALIZED: "Against\npooling",
    MEAN_FINETUNED: "Against\nfine-tuning",
}
SCORE_NAMES = dict(zip(SCORES, ("Accuracy", "Sensitivity", "Specificity", "F1", "AUC"), strict=True))
_NAMED_SITES = 30
"""More sites than this are drawn in order of gain, without their names."""


def accuracy(task: TaskResult) -> Chart:
    arms = main_arms(task.arms)

    def draw(axes: Axes) -> None:
        for row, arm in enumerate(arms):
            draw_estimate(axes, row, task.arms[arm].accuracy, arm)
        draw_estimate(axes, len(arms), task.one_class.accuracy, ONE_CLASS)
        name_rows(axes, [*map(arm_label, arms), f"Always {task.one_class.call}"])
        estimates = [*(task.arms[arm].accuracy for arm in arms), task.one_class.accuracy]
        _write_values(axes, [percent(estimate.value) for estimate in estimates])
        axes.set_xlabel("Minutes classified correctly (%)")

    return draw_axes(draw, height_in=1.9, simulated=task.simulated)


def gain(task: TaskResult) -> Chart | None:
    """Real hospitals are each compared on their own patients."""
    paired = (task.mean_hospital or task).federated_minus
    differences = {arm: paired[arm].accuracy for arm in _RIVALS if arm in paired}

    def draw(axes: Axes) -> None:
        _draw_gains(axes, [*differences.values()], [*differences.values()])
        name_rows(axes, [_RIVALS[arm] for arm in differences])
        _write_values(axes, [signed_points(difference.value) for difference in differences.values()])

    return draw_axes(draw, height_in=1.9, simulated=task.simulated) if differences else None


def scores(task: TaskResult) -> Chart:
    arms = main_arms(task.arms)

    def draw(axes: Axes) -> None:
        for place, arm in enumerate(arms):
            offset = 0.66 * (place - (len(arms) - 1) / 2) / len(arms)
            for row, score in enumerate(SCORES):
                label = None if row else arm_label(arm)
                draw_estimate(axes, row + offset, getattr(task.arms[arm], score), arm, label)
        for row in range(1, len(SCORES)):
            axes.axhline(row - 0.5, color=FAINT, linewidth=0.8)
        name_rows(axes, [*SCORE_NAMES.values()])
        axes.set_xlabel("Score (%)")
        add_legend(axes)

    return draw_axes(draw, height_in=3.4, simulated=task.simulated)


def site_gains(task: TaskResult, people: Literal["all_people", "own_people"]) -> Chart | None:
    sites = {name: site for name, site in task.sites.items() if site.all_people.gain}
    if not sites:
        return None
    gains = {name: getattr(site, people).gain for name, site in sites.items()}
    # Both charts of a task get the same axis, so that they can be read across.
    scale = [gain for site in sites.values() for gain in (site.all_people.gain, site.own_people.gain) if gain]

    def draw(axes: Axes) -> None:
        if len(sites) > _NAMED_SITES:
            ranked = sorted((g for g in gains.values() if g.value is not None), key=lambda g: g.value)
            _draw_gains(axes, ranked, scale)
            axes.set(yticks=[], ylabel=f"{len(ranked)} sites, in order of gain")
            return
        _draw_gains(axes, [*gains.values()], scale)
        names = [short_label(name) for name in sites]
        if people == "own_people":
            names = [f"{short_label(name)} (n = {site.test_people:.3g})" for name, site in sites.items()]
        name_rows(axes, names)
        _write_values(axes, [signed_points(gain.value) for gain in gains.values()])

    height_in = 0.75 + 0.27 * len(sites) if len(sites) <= _NAMED_SITES else 6
    return draw_axes(draw, height_in=height_in, simulated=task.simulated)


def _draw_gains(axes: Axes, gains: Sequence[Estimate], scale: Sequence[Estimate]) -> None:
    for row, estimate in enumerate(gains):
        draw_estimate(axes, row, estimate, FEDERATED)
    ends = [0.0, *(100 * x for e in scale for x in (e.low, e.value, e.high) if x is not None)]
    margin = max(0.08 * (max(ends) - min(ends)), 0.2)
    axes.axvline(0, **GUIDE)
    axes.set(xlim=(min(ends) - margin, max(ends) + margin), xlabel="Federated is better by (points)")


def _write_values(axes: Axes, values: Sequence[str]) -> None:
    """Write each row's value in a column at the right."""
    for row, value in enumerate(values):
        axes.text(1.03, row, value, transform=axes.get_yaxis_transform(), va="center")
