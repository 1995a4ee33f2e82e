"""A labelled night as a picture: all of it in a strip, and its busiest minutes in detail."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fedapnea.client.labels.label_night import LabelledRecording
from fedapnea.client.teacher.responses import find_responses, threshold
from fedapnea.client.teacher.udf import LEFT_OUT, udf_curve
from fedapnea.shared.core.events import MINUTE_S, Events
from fedapnea.shared.protocol.rules import INDICATORS, Indicator

_DETAIL_S = 15 * MINUTE_S
_TITLES = {"dhr": "DHR\n(bpm)", "lfhf": "LF/HF", "edr": "EDR\n(sway lost)"}
_TEACHER, _REFERENCE, _LEFT_OUT, _INK = "#D55E00", "#0072B2", "#999999", "#222222"


def draw_night(night: LabelledRecording, path: Path) -> None:
    """Write a PNG of a night's indicators, events, UDF and window labels."""
    names = [name for name in INDICATORS if name in night.indicators]
    from_s, to_s = _busiest(night)
    figure = Figure(figsize=(12, 4 + 1.3 * len(names)), layout="constrained")
    strip, *panels = figure.subplots(len(names) + 2, height_ratios=[0.8, *[1] * len(names), 1.2])

    _draw_strip(strip, night, from_s, to_s)
    for axes, name in zip(panels, names, strict=False):
        _draw_indicator(axes, night, name, slice(int(from_s), int(to_s) + 1))
    _draw_labels(panels[-1], night)
    for axes in panels:
        _shade(axes, night.events, _TEACHER, alpha=0.15)
        _shade(axes, night.excluded, _LEFT_OUT, alpha=0.35)
        _shade(axes, _reference(night), _REFERENCE, height=(0.96, 0.04))
        axes.set_xlim(from_s / MINUTE_S, to_s / MINUTE_S)
        axes.tick_params(labelbottom=axes is panels[-1])
        axes.spines[["top", "right"]].set_visible(False)
    if to_s - from_s < night.recording.duration_s:
        panels[0].set_title("The framed minutes", loc="left", fontsize=10)
    panels[-1].set_xlabel("Minutes from the start")

    recording = night.recording
    title = (
        f"{recording.name}{' (simulated)' * recording.simulated}: {len(night.events)} model-labelled events"
    )
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", parse_math=False)
    figure.legend(handles=_legend(night), loc="outside lower center", ncols=7, frameon=False, fontsize=9)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A record's name may be in any script.
        figure.savefig(path, dpi=100)


def _busiest(night: LabelledRecording) -> tuple[float, float]:
    duration_s = max(night.recording.duration_s, 1.0)
    starts_s = np.arange(0, max(duration_s - _DETAIL_S, 0) + 1, MINUTE_S)
    busy_s = night.events.covered_s(starts_s, _DETAIL_S) - night.excluded.covered_s(starts_s, _DETAIL_S)
    from_s = float(starts_s[busy_s.argmax()])
    return from_s, min(from_s + _DETAIL_S, duration_s)


def _reference(night: LabelledRecording) -> Events:
    reference = night.recording.reference
    if reference is None:
        return Events.of()
    if reference.events is None:
        return Events.of(reference.judged_start_s[reference.apnea], MINUTE_S).union()
    return reference.events


def _shade(
    axes: Axes, spans: Events, colour: str, alpha: float = 1.0, height: tuple[float, float] = (0, 1)
) -> None:
    bars = list(zip(spans.start_s / MINUTE_S, spans.duration_s / MINUTE_S, strict=True))
    axes.broken_barh(bars, height, transform=axes.get_xaxis_transform(), color=colour, alpha=alpha, lw=0)


def _draw_strip(axes: Axes, night: LabelledRecording, from_s: float, to_s: float) -> None:
    rows = [("Left out", night.excluded, _LEFT_OUT), ("Teacher", night.events, _TEACHER)]
    if night.recording.reference is not None:
        rows.append(("Reference", _reference(night), _REFERENCE))
    for row, (_, spans, colour) in enumerate(rows):
        _shade(axes, spans, colour, height=((row + 0.15) / len(rows), 0.7 / len(rows)))
    if to_s - from_s < night.recording.duration_s:
        axes.axvspan(from_s / MINUTE_S, to_s / MINUTE_S, fill=False, edgecolor=_INK, lw=1.5)
    axes.set(xlim=(0, max(night.recording.duration_s, 1.0) / MINUTE_S), ylim=(0, len(rows)))
    axes.set_yticks(np.arange(len(rows)) + 0.5, [name for name, _, _ in rows])
    axes.set_title("The whole recording", loc="left", fontsize=10)


def _draw_indicator(axes: Axes, night: LabelledRecording, name: Indicator, shown: slice) -> None:
    values, rule = night.indicators[name], night.labelling.rules.rule(name)
    responses = find_responses(values, rule).astype(np.int64)
    if night.labelling.model:  # No rule had a say, so the indicator is only there to be looked at.
        axes.plot(np.arange(len(values))[shown] / MINUTE_S, values[shown], color=_INK, lw=0.9)
        axes.set_ylabel(_TITLES[name])
        return
    responses = responses[(responses >= shown.start) & (responses < shown.stop)]
    axes.plot(np.arange(len(values))[shown] / MINUTE_S, values[shown], color=_INK, lw=0.9)
    axes.plot(responses / MINUTE_S, values[responses], "v", color=_TEACHER, ms=5)
    axes.axhline(threshold(values, rule), color=_INK, ls=":", lw=1)
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    votes = name in night.labelling.rules.consensus.voters
    axes.set_ylabel(_TITLES[name] + ("" if votes else "\nnot a voter"))


def _draw_labels(axes: Axes, night: LabelledRecording) -> None:
    windows, labelling = night.windows, night.labelling
    curve = udf_curve(night.events, night.recording.duration_s, labelling.shape)
    axes.plot(np.arange(len(curve)) / MINUTE_S, curve / (curve.max(initial=0) or 1), color=_TEACHER, lw=1)
    kept = windows.label != LEFT_OUT
    centres = (windows.start_s[kept] + labelling.window_s / 2) / MINUTE_S
    darkness = windows.label[kept] / (labelling.baskets - 1)
    axes.scatter(centres, windows.udf[kept], 20, darkness, cmap="Greys", vmin=0, vmax=1, ec=_INK, zorder=3)
    axes.set(ylim=(-0.08, 1.2), yticks=(0, 0.5, 1), ylabel="UDF (scaled) and\nwindow integrals")


def _legend(night: LabelledRecording) -> list[Patch | Line2D]:
    reference = [Patch(color=_REFERENCE, label="Reference")] if night.recording.reference else []
    rules = [
        Line2D([], [], color=_INK, ls=":", label="Threshold"),
        Line2D([], [], color=_TEACHER, marker="v", ls="", label="Rule fires"),
    ]
    return [
        *reference,
        Patch(color=_TEACHER, alpha=0.3, lw=0, label="Teacher's event"),
        Patch(color=_LEFT_OUT, alpha=0.5, lw=0, label="Movement, bad or no signal"),
        *([] if night.labelling.model else rules),
        Line2D([], [], color=_INK, marker="o", ls="", label="Apnea window"),
        Line2D([], [], color=_INK, marker="o", mfc="white", ls="", label="Normal window"),
    ]
