"""Writing a cohort as an ordinary data folder."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import pandas as pd

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.storage.output import output_folder, write_csv
from fedapnea.simulation.synthetic.files import file_names, write_night
from fedapnea.simulation.synthetic.night import NightPlan, plan_clock, plan_night
from fedapnea.simulation.synthetic.real_rhythms import choose_nights, plan_real_night
from fedapnea.simulation.synthetic.settings import (
    DEFAULT_BED,
    DEFAULT_ECG_FS,
    DEFAULT_SUBJECTS,
    MAX_SUBJECTS,
    Artefact,
    ClockSettings,
    CohortSettings,
    check_range,
)

T = TypeVar("T")
CLOCKS_TABLE = "clocks.csv"


def synth(
    out: str | Path,
    *,
    subjects: int | None = None,
    minutes: int | None = None,
    seed: int = 0,
    protocol: str = "sleep",
    bed: str = DEFAULT_BED,
    ecg_fs: int = DEFAULT_ECG_FS,
    bcg_fs: int | None = None,
    rhythm_from: str | Path | None = None,
    heartbeat_only: bool = False,
    artefacts: str | Iterable[str] = (),
    separate_files: bool = False,
    max_offset_s: float | None = None,
    max_drift_ppm: float | None = None,
    max_stagger_s: float | None = None,
    restarts: int | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> pd.DataFrame:
    """Write simulated nights of ECG and BCG to `out`, as EDF+ files and `subjects.csv`.

    By default there are 16 people of 40 minutes each; with `rhythm_from`, every night of that data
    folder in full. `bcg_fs` defaults to the bed's own rate. Returns one row for each night:
    `record, subject, ahi, bed, minutes, apnea_minutes`.

    `artefacts` makes the bed harder: `all`, or any of `postures, movement, clipping, dropouts`.
    With `separate_files` the bed has a file and a clock of its own, within the four limits that follow
    (see `ClockSettings`), and `clocks.csv` holds the truth.
    """
    clocks = ClockSettings.from_flags(
        separate_files,
        max_offset_s=max_offset_s,
        max_drift_ppm=max_drift_ppm,
        max_stagger_s=max_stagger_s,
        restarts=restarts,
    )
    settings = CohortSettings(
        minutes, seed, protocol, bed, ecg_fs, bcg_fs, heartbeat_only, Artefact.parse(artefacts), clocks
    )
    check_range("subjects", subjects, 1, MAX_SUBJECTS)
    out = Path(out)
    if rhythm_from is None:
        plans = [plan_night(index, settings) for index in range(subjects or DEFAULT_SUBJECTS)]
    else:
        _check_source(Path(rhythm_from), out, protocol)
        sources = choose_nights(Path(rhythm_from), subjects, seed)
        plans = [
            plan_real_night(*source, settings) for source in _track(sources, "Reading rhythms", progress)
        ]
    for plan in plans:
        settings.check_size(plan.record, plan.script.duration_s, plan.bed)

    nights = pd.DataFrame(map(_describe, plans)).astype({"ahi": float, "apnea_minutes": "Int64"})
    with output_folder(out, force=force) as folder:
        _check_leftovers(out, plans, settings)
        for plan in _track(plans, "Simulating nights", progress):
            write_night(plan, settings, folder)
        write_csv(nights[["record", "subject", "ahi"]], folder / "subjects.csv")
        if clocks:
            rows = [row for plan in plans for row in _describe_clock(plan, settings)]
            write_csv(pd.DataFrame(rows), folder / CLOCKS_TABLE)
    return nights


def _track(items: Sequence[T], stage: str, progress: Progress) -> Iterator[T]:
    for done, item in enumerate(items):
        progress(stage, done, len(items))
        yield item
    progress(stage, len(items), len(items))


def _check_source(source: Path, out: Path, protocol: str) -> None:
    if protocol != "sleep":
        raise InputError("--rhythm-from takes its events from the real nights. Leave out --protocol.")
    source, target = source.resolve(), out.resolve()
    if target.is_relative_to(source) if source.is_dir() else target == source.parent:
        raise InputError(
            f"{out} is among the real nights, whose names the simulated ones take. Choose another folder."
        )


def _check_leftovers(out: Path, plans: Sequence[NightPlan], settings: CohortSettings) -> None:
    """Nights or labels of an earlier cohort would be read as part of this one."""
    replaced = {name for plan in plans for name in file_names(plan, settings)}
    stale_truth = [] if settings.clocks else out.glob(CLOCKS_TABLE)
    for path in sorted([*out.glob("*.edf"), *out.glob("*.minutes.csv"), *stale_truth]):
        if path.name not in replaced:
            raise InputError(
                f"{path} is not part of the new cohort, and would be read with it. "
                "Remove the earlier files, or choose another folder."
            )


def _describe_clock(plan: NightPlan, settings: CohortSettings) -> Iterator[dict[str, object]]:
    """Yield a row for the logger's start and for each restart. Its offset holds from `bed_start_s` on."""
    if clock := plan_clock(plan, settings):
        offset_s = clock.offset_s
        for bed_s, lost_s in [(0.0, 0.0), *clock.restarts]:
            offset_s += lost_s
            yield {
                "record": plan.record,
                "bed_start_s": bed_s,
                "offset_s": round(offset_s, 3),
                "drift_ppm": clock.drift_ppm,
                "header_error_s": clock.header_error_s,
            }


def _describe(plan: NightPlan) -> dict[str, object]:
    return {
        "record": plan.record,
        "subject": plan.subject,
        "ahi": plan.ahi,
        "bed": plan.bed,
        "minutes": plan.script.duration_s // 60,
        "apnea_minutes": None if plan.reference is None else int(plan.reference.apnea.sum()),
    }
