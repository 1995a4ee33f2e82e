"""An alignment as a picture: both heart rates over the night, and some minutes of them beat by beat."""

import warnings
from pathlib import Path
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fedapnea.client.alignment.agreement import WINDOW_S, describe_agreement, window_rates
from fedapnea.client.alignment.clock import Clock
from fedapnea.client.alignment.decision import Alignment, on_heart_clock
from fedapnea.client.alignment.traces import BeatIntervals
from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.report.charts import BLUE, GREY, HIGHLIGHT, ORANGE

_DETAIL_S = 5 * MINUTE_S
_BREAK_S = 4.0  # A line is not drawn across a longer wait for a beat.


def draw_alignment(
    title: str, heart: BeatIntervals, bed: BeatIntervals, alignment: Alignment, path: Path
) -> None:
    """Write a PNG. `bed` is on its own clock. A pair that does not match is drawn on two clocks."""
    figure = Figure(figsize=(12, 7.5 if alignment.clock else 5.5), layout="constrained")
    if alignment.clock:
        _draw_aligned(figure, heart, bed, alignment.clock.extended(bed.duration_s))
        teacher_labels = f"offset {alignment.offset_s:,.1f} s, drift {alignment.drift_ppm:,.0f} ppm"
        remarks = [describe_agreement(alignment.counts), *alignment.warnings]
    else:
        _draw_apart(figure, heart, bed)
        teacher_labels, remarks = "not aligned", list(alignment.warnings)
    for axes in figure.axes:
        axes.set_ylabel("Heart rate, bpm")
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(f"{title}: {teacher_labels}", x=0.01, ha="left", fontweight="bold", parse_math=False)
    figure.supxlabel(fill(" ".join(remarks), 160), x=0.01, ha="left", fontsize=10, parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A record's name may be in any script.
        figure.savefig(path, dpi=100)


def _draw_aligned(figure: Figure, heart: BeatIntervals, bed: BeatIntervals, clock: Clock) -> None:
    moved = on_heart_clock(bed, clock, heart.duration_s)
    ends_s = [s.offset_s + t / clock.rate for s in clock.segments for t in (s.bed_start_s, s.bed_stop_s)]
    first_s, last_s = np.clip([min(ends_s), max(ends_s)], 0, heart.duration_s)
    from_s = _most_complete(moved, first_s, last_s)
    whole, detail = figure.subplots(2)

    _plot_windows(whole, heart, BLUE, "Heart recording", first_s, last_s)
    _plot_windows(whole, moved, ORANGE, "Bed sensor, where usable", first_s, last_s)
    whole.axvspan(from_s / MINUTE_S, (from_s + _DETAIL_S) / MINUTE_S, color=HIGHLIGHT, zorder=0)
    for number, segment in enumerate(clock.segments[1:]):
        jump_s = segment.offset_s + segment.bed_start_s / clock.rate
        whole.axvline(jump_s / MINUTE_S, color=GREY, ls="--", label=None if number else "The clock jumps")
    whole.set_xlim(first_s / MINUTE_S, last_s / MINUTE_S)
    whole.set_title("Where both recorded, in windows of 10 s", loc="left", fontsize=10)
    whole.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=9, borderaxespad=0
    )

    for beats, colour in ((heart, BLUE), (moved, ORANGE)):
        shown = (beats.time_s >= from_s) & (beats.time_s < from_s + _DETAIL_S)
        time_s, bpm = beats.time_s[shown], 60 / beats.interval_s[shown]
        breaks = np.flatnonzero(np.diff(time_s) > _BREAK_S) + 1
        detail.plot(
            np.insert(time_s, breaks, np.nan) / MINUTE_S, np.insert(bpm, breaks, np.nan), colour, lw=1
        )
    detail.set(xlim=(from_s / MINUTE_S, (from_s + _DETAIL_S) / MINUTE_S))
    detail.set_xlabel("Minutes on the heart recording's clock")
    detail.set_title("The shaded minutes, beat by beat", loc="left", fontsize=10)


def _draw_apart(figure: Figure, heart: BeatIntervals, bed: BeatIntervals) -> None:
    sides = ((heart, BLUE, "Heart recording"), (bed, ORANGE, "Bed sensor, where usable"))
    for axes, (beats, colour, label) in zip(figure.subplots(2, sharey=True), sides, strict=True):
        _plot_windows(axes, beats, colour, label, 0, beats.duration_s)
        axes.set_title(label, loc="left", fontsize=10)
        axes.set(xlim=(0, max(beats.duration_s, 1) / MINUTE_S), xlabel="Minutes on its own clock")


def _plot_windows(
    axes: Axes, beats: BeatIntervals, colour: str, label: str, from_s: float, to_s: float
) -> None:
    bpm = window_rates(beats)
    centre_s = (np.arange(len(bpm)) + 0.5) * WINDOW_S
    shown = (centre_s >= from_s) & (centre_s <= to_s)
    axes.plot(
        centre_s[shown] / MINUTE_S, bpm[shown], ".-", color=colour, lw=0.9, ms=2, alpha=0.8, label=label
    )


def _most_complete(bed: BeatIntervals, first_s: float, last_s: float) -> float:
    starts_s = np.arange(first_s, max(last_s - _DETAIL_S, first_s) + 1, MINUTE_S)
    order = np.argsort(bed.time_s)
    total_s = np.r_[0, np.cumsum(bed.interval_s[order])]
    before, after = (total_s[np.searchsorted(bed.time_s[order], t)] for t in (starts_s, starts_s + _DETAIL_S))
    return float(starts_s[np.argmax(after - before)])
