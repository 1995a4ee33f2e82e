"""The report of a test across hospitals."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from fedapnea.server.runs.evaluation_results import ROC_GRID, FederatedEvaluation, SummedFigures
from fedapnea.shared.core.numbers import count_people, decimal, percent, plural, tenths
from fedapnea.shared.evaluation.ahi import SEVERITIES
from fedapnea.shared.report.axes import UNIT_RANGE, draw_axes
from fedapnea.shared.report.charts import BLUE, FAINT, GREY, Chart
from fedapnea.shared.report.page import write_page


def evaluation_answer(title: str, figures: SummedFigures, simulated: bool) -> str:
    kind, sentences = "simulated " * simulated, []
    if minutes := figures.minutes:
        auc = "" if minutes.auc.value is None else f" Its AUC is {decimal(minutes.auc.value)}."
        sentences.append(
            f"{title} is right in {percent(minutes.accuracy.value)} of the minutes of "
            f"{count_people(figures.people, kind)}, where calling every minute normal "
            f"is right in {percent(minutes.always_normal.value)}.{auc}"
        )
    if ahi := figures.ahi:
        sentences.append(
            f"On {plural(ahi.nights, f'{kind}night')}, the estimated AHI is off by "
            f"{tenths(ahi.mean_absolute_error.value)} events an hour on average."
        )
    return " ".join(sentences)


def write_evaluation_report(results: FederatedEvaluation, path: Path) -> None:
    write_page(
        path,
        "fedapnea.server.runs",
        "evaluation.html",
        simulated=results.simulated,
        results=results,
        groups=[*results.sites.items(), *[("All sites", results)] * (len(results.sites) > 1)],
        severities=SEVERITIES,
        roc=_curves(results, "roc", "False positive rate", "Sensitivity"),
        reliability=_curves(results, "reliability", "Predicted probability", "Share with apnea"),
    )


def _curves(results: FederatedEvaluation, kind: str, xlabel: str, ylabel: str) -> Chart | None:
    def points(figures: SummedFigures) -> tuple[list[float], list[float]]:
        if not (figures.minutes and figures.minutes.roc and figures.calibration):
            return [], []
        if kind == "roc":
            return [0, *ROC_GRID], [0, *figures.minutes.roc]
        bins = figures.calibration.reliability
        return [own.probability for own in bins], [own.frequency for own in bins]

    def draw(axes: Axes) -> None:
        axes.plot([0, 1], [0, 1], color=FAINT)
        for number, site in enumerate(results.sites.values() if len(results.sites) > 1 else ()):
            axes.plot(*points(site), color=GREY, linewidth=0.8, label=None if number else "Each site")
        axes.plot(*points(results), color=BLUE, marker=None if kind == "roc" else "o", label="All sites")
        axes.set(xlabel=xlabel, ylabel=ylabel, xlim=UNIT_RANGE, ylim=UNIT_RANGE)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
        axes.figure.legend(loc="outside upper center", ncols=2, reverse=True)

    return draw_axes(draw, height_in=3.8, simulated=results.simulated) if points(results)[0] else None
