"""Whether a bed recording belongs to a heart recording, and on which clock it is taught."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from fedapnea.client.alignment.agreement import WINDOW_S, count_agreement, window_rates
from fedapnea.client.alignment.clock import Clock
from fedapnea.client.alignment.fitting import fit_clock
from fedapnea.client.alignment.traces import BeatIntervals
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.protocol.messages import BedAgreement, BedSummary

Method = Literal["heartbeats", "manual", "one file"]

_LEAST_BEATS_S = 120.0
_TOLERATED_ERROR_S = 3.0
_STEADY_BPM, _STEADY_AGREEMENT = 1.0, 0.9


class Alignment(Schema):
    method: Method
    """Where the clock comes from."""
    clock: Clock | None = None
    """None if the two do not match. The bed is then never taught."""
    counts: BedAgreement = BedAgreement()
    reason: str | None = None
    """Why they do not match, or why the clock that was given could not be confirmed."""

    @property
    def aligned(self) -> bool:
        return self.clock is not None

    @property
    def offset_s(self) -> float | None:
        """Where the BCG's first sample lies on the heart recording's clock."""
        return self.clock.segments[0].offset_s if self.clock else None

    @property
    def drift_ppm(self) -> float | None:
        return self.clock.drift_ppm if self.clock else None

    @property
    def agreement(self) -> float | None:
        return self.counts.agreement

    @property
    def usable_share(self) -> float | None:
        return self.counts.usable_share

    @property
    def moves_bed(self) -> bool:
        return self.aligned and self.method != "one file"

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.reason is None:
            return ()
        return (self.reason if self.aligned else f"Its bed sensor is left out. {self.reason}",)

    def figures(self) -> dict[str, object]:
        """Return what the commands report of a night."""
        digits = {"offset_s": 2, "drift_ppm": 1, "agreement": 4, "usable_share": 4}
        rounded = {name: (value := getattr(self, name)) and round(value, digits[name]) for name in digits}
        return {"aligned": self.aligned, **rounded, "reason": self.reason}


def sum_alignments(alignments: Sequence[Alignment]) -> BedSummary:
    counts = [alignment.counts for alignment in alignments if alignment.aligned]
    sums = {name: sum(getattr(own, name) for own in counts) for name in BedAgreement.model_fields}
    return BedSummary(nights=len(alignments), aligned=len(counts), **sums)


def align_by_heartbeats(heart: BeatIntervals, bed: BeatIntervals, stamp_offset_s: float | None) -> Alignment:
    """For two files, each on its own clock."""
    if clock := fit_clock(heart, bed, stamp_offset_s):
        return Alignment(method="heartbeats", clock=clock, counts=_count(heart, bed, clock))
    by_hand = "If you know the offset, give it as bcg_offset_s in subjects.csv."
    for beats, source in ((bed, "bed sensor"), (heart, "heart recording")):
        if (seconds := beats.interval_s.sum()) < _LEAST_BEATS_S:
            reason = f"The {source} shows usable heartbeats for only {seconds:.0f} s, too few to align by."
            return Alignment(method="heartbeats", reason=f"{reason} {by_hand}")
    return Alignment(
        method="heartbeats",
        reason="The bed's heartbeats match the heart recording's at no offset. They may be of another person "
        f"or night, or overlap for under 10 minutes. {by_hand}",
    )


def align_by_hand(heart: BeatIntervals, bed: BeatIntervals, offset_s: float) -> Alignment:
    """The user's offset is kept, since it may be all that there is. The heartbeats only comment on it."""
    if not -bed.duration_s < offset_s < heart.duration_s:
        reason = f"At bcg_offset_s = {offset_s:g}, the two recordings do not overlap. Correct or remove it."
        return Alignment(method="manual", reason=reason)
    clock, found = Clock.shifted(offset_s, bed.duration_s), fit_clock(heart, bed, offset_s)
    doubt = None
    if found is None:
        doubt = f"bcg_offset_s = {offset_s:g} is used, but the heartbeats confirm neither it nor the pair."
    elif _largest_error_s(found, offset_s) > _TOLERATED_ERROR_S:
        doubt = f"bcg_offset_s = {offset_s:g} is used, but the heartbeats match at {_describe(found)}."
    return Alignment(method="manual", clock=clock, counts=_count(heart, bed, clock), reason=doubt)


def check_one_file(heart: BeatIntervals, bed: BeatIntervals, *, shows_breathing: bool) -> Alignment:
    """Signals in one file share a clock, unless their heartbeats say otherwise. They are never moved."""
    clock, found = Clock.shifted(0.0, bed.duration_s), fit_clock(heart, bed, 0.0)
    counts = _count(heart, bed, clock)
    if found and _largest_error_s(found, 0.0) <= _TOLERATED_ERROR_S:
        return Alignment(method="one file", clock=clock, counts=counts)
    if found:
        reason = (
            f"The BCG shares a file with the ECG, but their heartbeats match at {_describe(found)}. "
            "To move it, set bcg_offset_s in subjects.csv, or save it as a file of its own."
        )
    elif not shows_breathing and not len(bed.time_s):
        reason = "The bed sensor shows neither heartbeats nor breathing. Check the sensor, and --bcg."
    elif counts.usable * WINDOW_S < 2 * _LEAST_BEATS_S:
        doubt = "Too few of the bed's heartbeats are usable to check it against the ECG."
        is_short = counts.windows * WINDOW_S < 4 * _LEAST_BEATS_S
        return Alignment(method="one file", clock=clock, counts=counts, reason=None if is_short else doubt)
    elif _is_steady(heart) and counts.agreeing >= _STEADY_AGREEMENT * counts.usable:
        return Alignment(method="one file", clock=clock, counts=counts)
    else:
        reason = "The BCG shares a file with the ECG, but its heartbeats are not that heart's."
    return Alignment(method="one file", counts=counts, reason=reason)


def on_heart_clock(bed: BeatIntervals, clock: Clock, duration_s: float) -> BeatIntervals:
    time_s = clock.to_heart(bed.time_s)
    known = np.isfinite(time_s)
    return BeatIntervals(time_s[known], bed.interval_s[known] / clock.rate, duration_s)


def _is_steady(heart: BeatIntervals) -> bool:
    """A paced heart has no pattern to match, so its rate is all that can be checked."""
    low_bpm, high_bpm = np.nanpercentile(window_rates(heart), (25, 75))
    return bool(high_bpm - low_bpm < _STEADY_BPM)


def _count(heart: BeatIntervals, bed: BeatIntervals, clock: Clock) -> BedAgreement:
    """An end that was left out for not matching counts too, or the sensor would look better than it is."""
    clock = clock.extended(bed.duration_s)
    moved = on_heart_clock(bed, clock, heart.duration_s)
    return count_agreement(heart, moved, clock.uncovered(heart.duration_s))


def _largest_error_s(found: Clock, offset_s: float) -> float:
    ends_s = [(s.offset_s, bed_s) for s in found.segments for bed_s in (s.bed_start_s, s.bed_stop_s)]
    return max(abs(own_s + bed_s / found.rate - bed_s - offset_s) for own_s, bed_s in ends_s)


def _describe(clock: Clock) -> str:
    jumps = " and a clock that jumps" * (len(clock.segments) > 1)
    return f"an offset of {clock.segments[0].offset_s:.1f} s, with {clock.drift_ppm:.0f} ppm of drift{jumps}"
