"""The page of an evaluation: the answer, then minutes, calibration, events and the AHI."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fedapnea.shared.evaluation.matching import TOLERANCE_S
from fedapnea.shared.report.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    Chart,
    draw_chart,
    short_label,
)
from fedapnea.shared.report.page import write_page
from fedapnea.simulation.evaluation.results import AhiFigures, EvaluationResults, Figures
from fedapnea.simulation.evaluation.summary import groups
from fedapnea.simulation.report.plots import UNIT_RANGE, draw_severities
from fedapnea.simulation.report.styles import GUIDE, add_legend

_STYLES = [(BLUE, "o"), (ORANGE, "^"), (GREEN, "D"), (PURPLE, "v"), (INK, "s")]
_HEIGHT_IN = 3.6


def write_report(results: EvaluationResults, nights: pd.DataFrame, path: Path) -> None:
    # The charts tell apart the data sets, or else the sites, while there is a style for each.
    column, parts = ("dataset", results.datasets) if len(results.datasets) > 1 else ("site", results.sites)
    apart = 1 < len(parts) <= len(_STYLES) and nights[column].notna().all()
    shown = parts if apart else {"All nights": results}
    compared = nights.assign(group=nights[column] if apart else "All nights").dropna(
        subset=["ahi", "clinical_ahi"]
    )
    charts = _Charts(dict(shown), compared, results.simulated)
    write_page(
        path,
        "fedapnea.simulation.evaluation",
        "evaluation.html",
        simulated=results.simulated,
        results=results,
        groups=list(groups(results)),
        charts=charts,
        tolerance_s=TOLERANCE_S,
    )


class _Charts:
    def __init__(self, groups: dict[str, Figures], nights: pd.DataFrame, simulated: bool) -> None:
        self._groups = [
            (name, own, *style) for (name, own), style in zip(groups.items(), _STYLES, strict=False)
        ]
        self._nights, self._simulated = nights, simulated

    def roc(self) -> Chart | None:
        def draw(axes: Axes) -> None:
            axes.plot([0, 1], [0, 1], **GUIDE)
            for name, own, colour, marker in self._groups:
                if (minutes := own.minutes) and (curve := minutes.roc):
                    axes.plot([0, *np.linspace(0, 1, len(curve))], [0, *curve], color=colour)
                    at = (1 - (minutes.specificity.value or 0), minutes.sensitivity.value or 0)
                    axes.plot(*at, color=colour, marker=marker, label=self._label(name))
            axes.set(xlim=UNIT_RANGE, ylim=UNIT_RANGE, xlabel="1 - specificity", ylabel="Sensitivity")

        has_curve = any(own.minutes and own.minutes.roc for _, own, *_ in self._groups)
        return self._chart(draw) if has_curve else None

    def reliability(self) -> Chart:
        def draw(axes: Axes) -> None:
            axes.plot([0, 1], [0, 1], **GUIDE)
            for name, own, colour, marker in self._groups:
                if own.calibration:
                    x, y = np.array([(b.probability, b.frequency) for b in own.calibration.reliability]).T
                    axes.plot(x, y, color=colour, marker=marker, markersize=4, label=self._label(name))
            axes.set(xlim=UNIT_RANGE, ylim=UNIT_RANGE)
            axes.set(xlabel="Predicted probability of apnea", ylabel="Share that is apnea")

        return self._chart(draw)

    def scatter(self) -> Chart:
        def draw(axes: Axes) -> None:
            draw_severities(axes, 1.04 * max(40, self._nights[["ahi", "clinical_ahi"]].max(axis=None)))
            self._dots(axes, self._nights["clinical_ahi"], self._nights["ahi"])
            axes.set(xlabel="Clinical AHI (events an hour)", ylabel="The model's AHI")

        return self._chart(draw)

    def bland_altman(self, figures: AhiFigures) -> Chart:
        def draw(axes: Axes) -> None:
            ahi, clinical = self._nights["ahi"], self._nights["clinical_ahi"]
            self._dots(axes, (ahi + clinical) / 2, ahi - clinical)
            limits = [(limit, "--") for limit in figures.limits_of_agreement or ()]
            for level, dashes in [(figures.bias.value or 0.0, "-"), *limits]:
                axes.axhline(level, linestyle=dashes, **GUIDE)
                place = axes.get_yaxis_transform()
                axes.text(1.02, level, f"{level:+z.1f}", transform=place, color=GREY, va="center")
            axes.set(xlabel="Mean of the two AHIs", ylabel="The model's minus the clinical")
            axes.set_xlim(left=0)

        return self._chart(draw)

    def _dots(self, axes: Axes, x: pd.Series, y: pd.Series) -> None:
        for name, _, colour, marker in self._groups:
            if (own := self._nights["group"] == name).any():
                edge: dict[str, Any] = {
                    "edgecolors": "white",
                    "linewidths": 0.5,
                    "clip_on": False,
                    "zorder": 3,
                }
                axes.scatter(
                    x[own], y[own], c=colour, marker=marker, alpha=0.75, label=self._label(name), **edge
                )

    def _label(self, name: str) -> str:
        return f" {short_label(name)}"  # Matplotlib hides a label that begins with an underscore.

    def _chart(self, draw: Callable[[Axes], None]) -> Chart:
        def on_figure(figure: Figure) -> None:
            draw(axes := figure.subplots())
            if len(self._groups) > 1:
                add_legend(figure, axes)

        return draw_chart(on_figure, height_in=_HEIGHT_IN, simulated=self._simulated)
