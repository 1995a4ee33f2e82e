"""Learning curves, ROC, reliability and AHI. A chart with nothing to show is None."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fedapnea.shared.core.numbers import decimal
from fedapnea.shared.evaluation.ahi import SEVERITIES, SEVERITY_LIMITS
from fedapnea.shared.report.charts import FAINT, GREY, Chart, draw_chart, round_curve
from fedapnea.simulation.comparison.results import TaskResult, TrainingSummary
from fedapnea.simulation.comparison.summary import arm_label, lead_arm, main_arms
from fedapnea.simulation.report.styles import GUIDE, add_legend, line, point

UNIT_RANGE = (-0.02, 1.02)


def learning_curve(
    arms: Mapping[str, TrainingSummary], quantity: str, label: str, simulated: bool
) -> Chart | None:
    curves = {
        arm: round_curve([(step.round, getattr(step, quantity)) for step in arms[arm].curve])
        for arm in main_arms(arms)
    }

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for arm, curve in curves.items():
            if len(curve):
                style = line(arm) if len(curve) > 1 else point(arm)
                axes.plot(*curve.T, label=arm_label(arm), **style)
        axes.set(xlabel="Round", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        if quantity == "validation_accuracy":
            axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
        add_legend(figure, axes)

    return draw_chart(draw, height_in=2.8, simulated=simulated) if any(map(len, curves.values())) else None


def roc(task: TaskResult) -> Chart | None:
    curves = {arm: curve for arm in main_arms(task.arms) if (curve := task.arms[arm].roc)}

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot([0, 1], [0, 1], **GUIDE)
        for name, curve in curves.items():
            arm = task.arms[name]
            label = f"{arm_label(name)}, AUC {decimal(arm.auc.value)}"
            axes.plot([0, *np.linspace(0, 1, len(curve))], [0, *curve], label=label, **line(name))
            if arm.specificity.value is not None and arm.sensitivity.value is not None:
                axes.plot(1 - arm.specificity.value, arm.sensitivity.value, **point(name))
        axes.set(xlim=UNIT_RANGE, ylim=UNIT_RANGE, xlabel="1 - specificity", ylabel="Sensitivity")
        axes.legend(loc="lower right")

    return draw_chart(draw, height_in=3.6, simulated=task.simulated) if curves else None


def reliability(task: TaskResult) -> Chart:
    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot([0, 1], [0, 1], **GUIDE)
        for name in main_arms(task.arms):
            arm = task.arms[name]
            axes.plot(
                [part.probability for part in arm.reliability],
                [part.frequency for part in arm.reliability],
                label=f"{arm_label(name)}, ECE {decimal(arm.calibration_error)}",
                markersize=4,
                **point(name) | line(name),
            )
        axes.set(xlim=UNIT_RANGE, ylim=UNIT_RANGE)
        axes.set(xlabel="Predicted probability of apnea", ylabel="Share that is apnea")
        axes.legend(loc="best", frameon=True, edgecolor="none")

    return draw_chart(draw, height_in=3.6, simulated=task.simulated)


def ahi(task: TaskResult) -> Chart:
    """Plot the lead arm's estimate against the clinical AHI or, with none, the reference's minutes."""
    clinical, arm = task.ahi_of_reference is not None, lead_arm(task.arms)
    pairs = [(n.clinical_ahi if clinical else n.reference_ahi, n.ahi[arm]) for n in task.nights]
    x, y = np.array(pairs, dtype=float).T
    top = 1.04 * np.nanmax([60, *x])

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        draw_severities(axes, top)
        axes.plot(x, y, alpha=0.75, markeredgecolor="white", markeredgewidth=0.5, clip_on=False, **point(arm))
        axes.set_xlabel("Clinical AHI (events an hour)" if clinical else "Reference apnea minutes an hour")
        axes.set_ylabel("Predicted apnea minutes an hour")

    return draw_chart(draw, height_in=3.6, simulated=task.simulated)


def draw_severities(axes: Axes, top: float) -> None:
    """Lay out two axes of AHI. A night inside a square has the same severity on both."""
    for name, low, high in zip(SEVERITIES, (0, *SEVERITY_LIMITS), (*SEVERITY_LIMITS, top), strict=True):
        axes.fill_between([low, high], low, high, color=FAINT, linewidth=0)
        axes.text(1.02, (low + high) / 2, name, transform=axes.get_yaxis_transform(), color=GREY, va="center")
    axes.plot([0, top], [0, top], **GUIDE)
    ticks = [0, *SEVERITY_LIMITS, *np.arange(45, top, 15 * np.ceil(top / 150))]
    axes.set(xlim=(0, top), ylim=(0, top), xticks=ticks, yticks=ticks)
    axes.grid(visible=False)
