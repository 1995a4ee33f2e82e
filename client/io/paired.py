"""Opening a night that may lie in two files, each on its own clock."""

from dataclasses import replace
from pathlib import Path

from fedapnea.client.io.columns.rates import RateConflictError
from fedapnea.client.io.names import split_name
from fedapnea.client.io.registry import read
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels, Entry, Recording


def read_pair(entry: Entry, channels: Channels) -> tuple[Recording, Recording | None]:
    """Return the night's main recording, under the night's name, and that of its bed file if it has one.

    A reference that cannot be read is left out with a warning, so that the night can still be scored.
    """
    if entry.bcg_path is None:
        return _with_advice(
            replace(read(entry.path, channels, strict=False), traits=entry.traits), entry.path
        ), None
    has_only_intervals = split_name(entry.path)[1] == "rr"
    for_heart = Channels(rr=channels.rr) if has_only_intervals else replace(channels, bcg=())
    try:
        heart, is_rate_used = read(entry.path, for_heart, strict=False), not has_only_intervals
    except RateConflictError:  # --fs may be meant for the other file.
        heart, is_rate_used = read(entry.path, replace(for_heart, fs=None), strict=False), False
    if not heart.has_heartbeats:
        raise InputError(
            f"{entry.path} has no ECG or intervals to go with {entry.bcg_path.name}. Name its ECG with --ecg."
        )
    for_bed = replace(channels, ecg=None, rr=None, bed_file=True)
    try:
        bed = read(entry.bcg_path, for_bed, strict=False)
    except RateConflictError:
        if not is_rate_used:
            raise
        bed = read(entry.bcg_path, replace(for_bed, fs=None), strict=False)
    if bed.bcg is None:
        raise InputError(f"{entry.bcg_path} has no BCG channel. Name one with --bcg.")
    warnings = [*heart.warnings, *(f"{entry.bcg_path.name}: {warning}" for warning in bed.warnings)]
    if heart.bcg is not None:
        warnings.append(f"The BCG in {entry.path.name} is not used, since {entry.bcg_path.name} holds one.")
    if bed.reference is not None and heart.reference is None:
        warnings.append(
            f"The reference of {entry.bcg_path.name} is not used. A reference is read on the heart "
            f"recording's clock: if its times are those, name it after {entry.record}."
        )
    night = replace(
        heart,
        name=entry.record,
        bcg=None,
        simulated=heart.simulated or bed.simulated,
        files=tuple(dict.fromkeys((*heart.files, *bed.files))),
        warnings=tuple(warnings),
        traits=entry.traits,
    )
    return night, bed


def _with_advice(recording: Recording, path: Path) -> Recording:
    if recording.has_heartbeats or recording.bcg is None:
        return recording
    night, part = split_name(path)
    way = f"Put {night}_ECG or {night}_RR beside it, or name" if part == "bcg" else "Name"
    warning = (
        f"This bed sensor has no heart recording as a partner, so nothing can teach it. {way} it as "
        "bcg_file in that recording's row of subjects.csv."
    )
    return replace(recording, warnings=(*recording.warnings, warning))
