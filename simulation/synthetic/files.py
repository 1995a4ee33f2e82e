"""One night as one EDF file or two, and a table of minutes where annotations cannot hold its reference."""

from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import edfio
import numpy as np
import pandas as pd

from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.core.events import Reference
from fedapnea.shared.core.recording import SIMULATOR_MARK
from fedapnea.shared.storage.output import write_csv
from fedapnea.simulation.synthetic.night import NightPlan, plan_clock, render, stream
from fedapnea.simulation.synthetic.sensors.beds import BEDS
from fedapnea.simulation.synthetic.settings import CohortSettings

_EVENING = datetime(2024, 1, 1, 22)
_DIGITAL_MAX = 32767
_RECORD_BYTES = 61440
"""The largest data record that the EDF standard recommends."""


def file_names(plan: NightPlan, settings: CohortSettings) -> list[str]:
    endings = ["_ECG.edf", "_BCG.edf"] if settings.clocks else [".edf"]
    return [plan.record + ending for ending in endings + [".minutes.csv"] * _needs_table(plan)]


def write_night(plan: NightPlan, settings: CohortSettings, folder: Path) -> None:
    paths = [folder / name for name in file_names(plan, settings)]
    if _needs_table(plan) and plan.reference is not None:
        minutes = {"start_s": plan.reference.minute_start_s, "apnea": plan.reference.apnea}
        write_csv(pd.DataFrame(minutes).astype(int), paths[-1])

    rendering = render(plan, settings)
    duration_s, fs, unit = plan.script.duration_s, rendering.bcg_fs, BEDS[plan.bed].unit
    ecg = _signal("ECG", rendering.ecg, settings.ecg_fs, "mV")
    clock = plan_clock(plan, settings)
    if clock is None:
        bcg = [_signal(label, samples, fs, unit) for label, samples in rendering.bcg]
        _write_edf(paths[0], [ecg, *bcg], duration_s, _annotations(plan))
        return

    rng = stream(settings.seed, plan.record, "logger")
    start = _EVENING + timedelta(seconds=int(rng.integers(2 * 3600)))
    _write_edf(paths[0], [ecg], duration_s, _annotations(plan), start)
    bcg = [_signal(label, clock.resample(samples, fs, rng), fs, unit) for label, samples in rendering.bcg]
    stated_start = start + timedelta(seconds=round(clock.offset_s + clock.header_error_s))
    _write_edf(paths[1], bcg, clock.duration_s, None, stated_start)


def _write_edf(
    path: Path,
    signals: list[edfio.EdfSignal],
    duration_s: int,
    annotations: list[edfio.EdfAnnotation] | None,
    start: datetime | None = None,
) -> None:
    build = partial(
        edfio.Edf,
        signals,
        recording=edfio.Recording(startdate=start.date() if start else None, equipment_code=SIMULATOR_MARK),
        starttime=start.time() if start else None,
        annotations=annotations,
    )
    try:
        edf = build(data_record_duration=_record_s(duration_s, signals))
    except ValueError:  # edfio divides the annotations' length by the record's, and trips on the rounding.
        edf = build(data_record_duration=1)
    edf.write(path)


def _needs_table(plan: NightPlan) -> bool:
    return plan.reference is not None and not _events_say_it_all(plan)


def _annotations(plan: NightPlan) -> list[edfio.EdfAnnotation]:
    invalid = plan.script.invalid
    spans = [(*span, "Invalid") for span in zip(invalid.start_s, invalid.end_s, strict=True)]
    marks = [edfio.EdfAnnotation(0, None, "Scored for apnea")] if _events_say_it_all(plan) else []
    if plan.reference is not None and plan.reference.events is not None:
        # The kind of a real event is not known here, and the one that was rendered is invented.
        spans += [
            (start_s, end_s, kind.value if plan.real_beats_s is None else "Apnea or hypopnea")
            for start_s, end_s, kind in plan.script.pauses
        ]
    return marks + [edfio.EdfAnnotation(start, round(end - start, 6), text) for start, end, text in spans]


def _events_say_it_all(plan: NightPlan) -> bool:
    """Say whether a reader would get the reference's very minutes back from annotations."""
    reference = plan.reference
    if reference is None or reference.events is None:
        return False
    implied = Reference.from_events(reference.events, plan.script.duration_s, plan.script.invalid)
    same_minutes = np.array_equal(implied.minute_start_s, reference.minute_start_s)
    return same_minutes and np.array_equal(implied.apnea, reference.apnea)


def _signal(label: str, samples: Float32Array, fs: int, unit: str) -> edfio.EdfSignal:
    # The margin keeps every sample off the rails, where a reader would take it for clipping.
    limit = float(np.ceil(1.05 * np.abs(samples).max()))
    return edfio.EdfSignal.from_digital(
        np.rint(samples * (_DIGITAL_MAX / limit)).astype(np.int16),
        fs,
        label=label,
        physical_dimension=unit,
        physical_range=(-limit, limit),
        digital_range=(-_DIGITAL_MAX, _DIGITAL_MAX),
    )


def _record_s(duration_s: int, signals: list[edfio.EdfSignal]) -> int:
    """Return a long data record that divides the night: each one costs a time stamp to write and to read."""
    longest_s = int(_RECORD_BYTES / (2 * sum(signal.sampling_frequency for signal in signals)))
    return max(seconds for seconds in range(1, min(longest_s, 10) + 1) if duration_s % seconds == 0)
