"""The page of an evaluation: the answer, then minutes, calibration, events and the AHI."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from fedapnea.shared.evaluation.matching import TOLERANCE_S
from fedapnea.shared.report.axes import GUIDE, add_legend, draw_axes
from fedapnea.shared.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, Chart, short_label
from fedapnea.shared.report.page import write_page
from fedapnea.simulation.evaluation.results import AhiFigures, EvaluationResults, Figures
from fedapnea.simulation.evaluation.summary import groups
from fedapnea.simulation.report.plots import draw_reliability, draw_roc, draw_severities

_STYLES = [(BLUE, "o"), (ORANGE, "^"), (GREEN, "D"), (PURPLE, "v"), (INK, "s")]
_DOT: dict[str, Any] = {
    "alpha": 0.75,
    "edgecolors": "white",
    "linewidths": 0.5,
    "clip_on": False,
    "zorder": 3,
}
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
        # Matplotlib hides a label that begins with an underscore.
        self._groups: list[tuple[str, Figures, dict[str, Any]]] = [
            (name, own, {"color": colour, "marker": marker, "label": f" {short_label(name)}"})
            for (name, own), (colour, marker) in zip(groups.items(), _STYLES, strict=False)
        ]
        self._nights, self._simulated = nights, simulated

    def roc(self) -> Chart | None:
        def draw(axes: Axes) -> None:
            for _, own, style in self._groups:
                if own.minutes and own.minutes.roc:
                    draw_roc(axes, own.minutes.roc, own.minutes, {"color": style["color"]}, style)

        has_curve = any(own.minutes and own.minutes.roc for _, own, *_ in self._groups)
        return self._chart(draw) if has_curve else None

    def reliability(self) -> Chart:
        def draw(axes: Axes) -> None:
            for _, own, style in self._groups:
                if own.calibration:
                    draw_reliability(axes, own.calibration.reliability, style)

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
        for name, _, style in self._groups:
            if (own := self._nights["group"] == name).any():
                axes.scatter(x[own], y[own], **_DOT, **style)

    def _chart(self, draw: Callable[[Axes], None]) -> Chart:
        def with_legend(axes: Axes) -> None:
            draw(axes)
            if len(self._groups) > 1:
                add_legend(axes)

        return draw_axes(with_legend, height_in=_HEIGHT_IN, simulated=self._simulated)
