"""Learning curves, ROC, reliability and AHI. A chart with nothing to show is None."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fedapnea.shared.core.numbers import decimal
from fedapnea.shared.evaluation.ahi import SEVERITIES, SEVERITY_LIMITS
from fedapnea.shared.report.axes import GUIDE, UNIT_RANGE, draw_axes, learning_curves
from fedapnea.shared.report.charts import FAINT, GREY, Chart
from fedapnea.simulation.comparison.results import ReliabilityBin, Scores, TaskResult, TrainingSummary
from fedapnea.simulation.comparison.summary import arm_label, lead_arm, main_arms
from fedapnea.simulation.report.styles import line, point


def learning_curve(
    arms: Mapping[str, TrainingSummary], quantity: str, label: str, simulated: bool
) -> Chart | None:
    curves = [
        (arms[arm].curve, quantity, {"label": arm_label(arm), **point(arm), **line(arm)})
        for arm in main_arms(arms)
    ]
    as_percent = quantity == "validation_accuracy"
    return learning_curves(curves, label, height_in=2.8, simulated=simulated, as_percent=as_percent)


def roc(task: TaskResult) -> Chart | None:
    curves = {arm: curve for arm in main_arms(task.arms) if (curve := task.arms[arm].roc)}

    def draw(axes: Axes) -> None:
        for name, curve in curves.items():
            arm = task.arms[name]
            label = f"{arm_label(name)}, AUC {decimal(arm.auc.value)}"
            draw_roc(axes, curve, arm, {"label": label, **line(name)}, point(name))
        axes.legend(loc="lower right")

    return draw_axes(draw, height_in=3.6, simulated=task.simulated) if curves else None


def reliability(task: TaskResult) -> Chart:
    def draw(axes: Axes) -> None:
        for name in main_arms(task.arms):
            arm = task.arms[name]
            label = f"{arm_label(name)}, ECE {decimal(arm.calibration_error)}"
            draw_reliability(axes, arm.reliability, {"label": label, **point(name), **line(name)})
        axes.legend(loc="best", frameon=True, edgecolor="none")

    return draw_axes(draw, height_in=3.6, simulated=task.simulated)


def ahi(task: TaskResult) -> Chart:
    """Plot the lead arm's estimate against the clinical AHI or, with none, the reference's minutes."""
    clinical, arm = task.ahi_of_reference is not None, lead_arm(task.arms)
    pairs = [(n.clinical_ahi if clinical else n.reference_ahi, n.ahi[arm]) for n in task.nights]
    x, y = np.array(pairs, dtype=float).T
    top = 1.04 * np.nanmax([60, *x])

    def draw(axes: Axes) -> None:
        draw_severities(axes, top)
        axes.plot(x, y, alpha=0.75, markeredgecolor="white", markeredgewidth=0.5, clip_on=False, **point(arm))
        axes.set_xlabel("Clinical AHI (events an hour)" if clinical else "Reference apnea minutes an hour")
        axes.set_ylabel("Predicted apnea minutes an hour")

    return draw_axes(draw, height_in=3.6, simulated=task.simulated)


def draw_roc(
    axes: Axes, curve: Sequence[float], scores: Scores, line: Mapping[str, Any], point: Mapping[str, Any]
) -> None:
    """Add a curve, and a mark at the threshold in use."""
    _unit_square(axes, "1 - specificity", "Sensitivity")
    axes.plot([0, *np.linspace(0, 1, len(curve))], [0, *curve], **line)
    if scores.specificity.value is not None and scores.sensitivity.value is not None:
        axes.plot(1 - scores.specificity.value, scores.sensitivity.value, **point)


def draw_reliability(axes: Axes, bins: Sequence[ReliabilityBin], style: Mapping[str, Any]) -> None:
    _unit_square(axes, "Predicted probability of apnea", "Share that is apnea")
    axes.plot([own.probability for own in bins], [own.frequency for own in bins], markersize=4, **style)


def _unit_square(axes: Axes, xlabel: str, ylabel: str) -> None:
    if not axes.lines:
        axes.plot([0, 1], [0, 1], **GUIDE)
        axes.set(xlim=UNIT_RANGE, ylim=UNIT_RANGE, xlabel=xlabel, ylabel=ylabel)


def draw_severities(axes: Axes, top: float) -> None:
    """Lay out two axes of AHI. A night inside a square has the same severity on both."""
    for name, low, high in zip(SEVERITIES, (0, *SEVERITY_LIMITS), (*SEVERITY_LIMITS, top), strict=True):
        axes.fill_between([low, high], low, high, color=FAINT, linewidth=0)
        axes.text(1.02, (low + high) / 2, name, transform=axes.get_yaxis_transform(), color=GREY, va="center")
    axes.plot([0, top], [0, top], **GUIDE)
    ticks = [0, *SEVERITY_LIMITS, *np.arange(45, top, 15 * np.ceil(top / 150))]
    axes.set(xlim=(0, top), ylim=(0, top), xticks=ticks, yticks=ticks)
    axes.grid(visible=False)
