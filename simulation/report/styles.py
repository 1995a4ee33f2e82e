"""How each arm is drawn, the same in every chart. Shape and dash tell arms apart without colour."""

from typing import Any

from matplotlib.axes import Axes

from fedapnea.shared.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PURPLE
from fedapnea.simulation.arms.outcome import LEFT_OUT
from fedapnea.simulation.comparison.results import (
    CENTRALIZED,
    FEDERATED,
    MEAN_FINETUNED,
    MEAN_LOCAL,
    Estimate,
)

ONE_CLASS = "one-class"
_STYLES = {
    ONE_CLASS: (GREY, "X", "-"),
    FEDERATED: (BLUE, "o", "-"),
    CENTRALIZED: (INK, "s", (0, (4, 2))),
    MEAN_LOCAL: (ORANGE, "^", (0, (1.2, 1.2))),
    MEAN_FINETUNED: (GREEN, "D", "-."),
    LEFT_OUT: (PURPLE, "v", (0, (5, 1, 1, 1, 1, 1))),
}


def point(arm: str) -> dict[str, Any]:
    colour, marker, _ = _STYLES[arm]
    return {"color": colour, "marker": marker, "linestyle": "none", "zorder": 3}


def line(arm: str) -> dict[str, Any]:
    colour, _, dashes = _STYLES[arm]
    return {"color": colour, "linestyle": dashes, "zorder": 3 if arm == FEDERATED else 2}


def draw_estimate(axes: Axes, y: float, estimate: Estimate, arm: str, label: str | None = None) -> None:
    """Draw a share as a percentage at height `y`, with a bar for its interval."""
    if estimate.low is not None and estimate.high is not None:
        axes.plot([100 * estimate.low, 100 * estimate.high], [y, y], color=point(arm)["color"], alpha=0.55)
    if estimate.value is not None:
        axes.plot(100 * estimate.value, y, label=label, **point(arm))
