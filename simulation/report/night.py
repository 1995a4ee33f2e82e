"""One test night: its indicators, the teacher's events, the UDF, and the models' predictions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import MINUTE_S, Events
from fedapnea.shared.models import MODEL_TITLES
from fedapnea.shared.report.charts import BLUE, GREEN, GREY, HIGHLIGHT, INK, Chart, draw_chart
from fedapnea.simulation.arms.outcome import ExampleNight, Outcome
from fedapnea.simulation.comparison.results import FEDERATED

_INDICATORS = {"dhr": "DHR (bpm)", "lfhf": "LF/HF", "edr": "EDR"}
_CLOSE_UP_S = 12 * MINUTE_S
_CLOSE_UP_APNEA_SHARE = 0.75
_MOST_POINTS = 1000


@dataclass(frozen=True)
class NightCharts:
    record: str
    whole: Chart
    close_up: Chart | None
    """None for a recording so short that the whole shows single events."""


@dataclass(frozen=True)
class _Track:
    name: str
    height: float
    draw: Callable[[Axes], None]


def draw_night(outcome: Outcome, simulated: bool) -> NightCharts | None:
    night = outcome.example
    if night is None:
        return None
    rows = outcome.predictions[outcome.predictions["record"] == night.record]
    rows = rows[rows["seed"] == rows["seed"].min()].sort_values("start_s")
    federated = rows[rows["arm"] == FEDERATED]
    predictions = {title: federated[federated["task"] == task] for task, title in MODEL_TITLES.items()}
    predictions = {title: minutes for title, minutes in predictions.items() if len(minutes)}
    apnea = rows[(rows["task"] != "bcg-window") & (rows["reference"] == 1)]
    reference = Events.of(apnea["start_s"], apnea["duration_s"]).union()

    def chart(start_s: float, end_s: float, shaded_s: float | None = None) -> Chart:
        tracks = _tracks(night, predictions, reference, (start_s, end_s))
        draw = partial(_draw, tracks, (start_s, end_s), shaded_s)
        height_in = 0.5 + 0.62 * sum(track.height for track in tracks)
        return draw_chart(draw, height_in=height_in, simulated=simulated, wide=True)

    duration_s = len(night.udf)
    if duration_s <= 2 * _CLOSE_UP_S:
        return NightCharts(night.record, chart(0, duration_s), None)
    start_s = _choose_close_up(reference, duration_s)
    return NightCharts(night.record, chart(0, duration_s, start_s), chart(start_s, start_s + _CLOSE_UP_S))


def _choose_close_up(reference: Events, duration_s: float) -> float:
    """Find a stretch with both apnea and normal breathing, by the reference alone: no model is flattered."""
    starts_s = np.arange(0, duration_s - _CLOSE_UP_S, MINUTE_S)
    share = reference.covered_s(starts_s, _CLOSE_UP_S) / _CLOSE_UP_S
    return float(starts_s[np.argmin(np.abs(share - _CLOSE_UP_APNEA_SHARE))])


def _tracks(
    night: ExampleNight,
    predictions: Mapping[str, pd.DataFrame],
    reference: Events,
    span_s: tuple[float, float],
) -> list[_Track]:
    tracks = [
        _Track(_INDICATORS.get(name, name), 1.0, partial(_draw_indicator, *_trace(values, span_s)))
        for name, values in night.indicators.items()
    ]
    tracks.append(_Track("Teacher's events", 0.4, partial(_draw_spans, night.events, GREEN)))
    tracks.append(_Track("UDF", 0.8, partial(_draw_udf, *_trace(night.udf, span_s))))
    tracks += [
        _Track(model, 1.0, partial(_draw_predictions, minutes)) for model, minutes in predictions.items()
    ]
    tracks.append(_Track("Reference minutes", 0.4, partial(_draw_spans, reference, INK)))
    if night.reference_events is not None:
        tracks.append(_Track("Reference events", 0.4, partial(_draw_spans, night.reference_events, INK)))
    return tracks


def _draw(tracks: list[_Track], span_s: tuple[float, float], shaded_s: float | None, figure: Figure) -> None:
    stack = figure.subplots(len(tracks), sharex=True, height_ratios=[track.height for track in tracks])
    for axes, track in zip(stack, tracks, strict=True):
        track.draw(axes)
        axes.set_ylabel(track.name, rotation=0, ha="right", va="center")
        axes.grid(visible=False, axis="y")
        axes.tick_params(axis="y", labelsize=8, labelcolor=GREY)
        if shaded_s is not None:
            axes.axvspan(shaded_s / MINUTE_S, (shaded_s + _CLOSE_UP_S) / MINUTE_S, color=HIGHLIGHT, zorder=0)
    stack[-1].set(xlim=np.divide(span_s, MINUTE_S), xlabel="Minutes from the start of the recording")
    figure.align_ylabels()


def _trace(per_second: FloatArray, span_s: tuple[float, float]) -> tuple[FloatArray, FloatArray]:
    """Return the minutes and values in view. A long span is thinned by maxima, so that peaks stay."""
    start = int(span_s[0])
    values = per_second[start : int(span_s[1])]
    edges = np.arange(0, len(values), max(-(-len(values) // _MOST_POINTS), 1))
    return (start + edges) / MINUTE_S, np.fmax.reduceat(values, edges)


def _draw_indicator(minutes: FloatArray, values: FloatArray, axes: Axes) -> None:
    axes.plot(minutes, values, color=GREY, linewidth=0.9)
    axes.locator_params(axis="y", nbins=2)
    if np.isfinite(values).any():
        # A few movement spikes would flatten the rest of the night.
        usual = float(np.nanpercentile(values, 98))
        if 0 < 2 * usual < np.nanmax(values):
            axes.set_ylim(min(0, np.nanmin(values)), 1.5 * usual)


def _draw_udf(minutes: FloatArray, values: FloatArray, axes: Axes) -> None:
    axes.fill_between(minutes, values, color=GREEN, alpha=0.7, linewidth=0)
    axes.set(yticks=[], ylim=(0, None))


def _draw_spans(events: Events, color: str, axes: Axes) -> None:
    spans = np.column_stack([events.start_s, events.duration_s]) / MINUTE_S
    axes.broken_barh(spans.tolist(), (0, 1), facecolor=color, linewidth=0)
    axes.set(yticks=[], ylim=(0, 1))
    axes.spines[["left", "bottom"]].set_visible(False)


def _draw_predictions(minutes: pd.DataFrame, axes: Axes) -> None:
    """Draw each minute's probability as a bar, which is dark where the model calls apnea."""
    start, length, probability = minutes[["start_s", "duration_s", "probability"]].to_numpy(float).T
    outline = np.column_stack([start, start, start + length, start + length]).ravel() / MINUTE_S
    for call, alpha in ((0, 0.3), (1, 1.0)):
        heights = np.outer(probability * (minutes["predicted"].to_numpy(int) == call), [0, 1, 1, 0]).ravel()
        axes.fill(outline, heights, color=BLUE, alpha=alpha, linewidth=0, snap=False)
    axes.set(ylim=(0, 1), yticks=[0, 1])
