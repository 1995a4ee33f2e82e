"""What the charts with one pair of axes have in common."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fedapnea.shared.report.charts import GREY, Chart, draw_chart, round_curve

UNIT_RANGE = (-0.02, 1.02)
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 1}
"""A line to judge against: zero, chance, equality."""


def draw_axes(draw: Callable[[Axes], None], *, height_in: float, simulated: bool) -> Chart:
    return draw_chart(lambda figure: draw(figure.subplots()), height_in=height_in, simulated=simulated)


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Name the rows of a dot plot, from the top down."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(visible=False, axis="y")
    axes.spines["left"].set_visible(False)


def add_legend(axes: Axes) -> None:
    """Put the legend above the axes, if anything in them has a label."""
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        axes.figure.legend(handles, labels, loc="outside upper center", ncols=2 if len(labels) == 4 else 3)


def learning_curves(
    curves: Sequence[tuple[Sequence[Any], str, Mapping[str, Any]]],
    label: str,
    *,
    height_in: float,
    simulated: bool,
    marked_below: int = 2,
    as_percent: bool = False,
) -> Chart | None:
    """Draw a line for each curve: its rounds, their attribute to plot, and its style. None if empty.

    A line with fewer points than `marked_below` gets markers.
    """
    lines = [
        (points, style)
        for rounds, quantity, style in curves
        if len(points := round_curve([(own.round, getattr(own, quantity)) for own in rounds]))
    ]

    def draw(axes: Axes) -> None:
        for points, style in lines:
            marker = style.get("marker", "o") if len(points) < marked_below else None
            axes.plot(*points.T, **{**style, "marker": marker})
        axes.set(xlabel="Round", ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        if as_percent:
            axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
        add_legend(axes)

    return draw_axes(draw, height_in=height_in, simulated=simulated) if lines else None
