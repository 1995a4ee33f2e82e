"""From a path to a recording, through the format that claims it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import get_args

from fedapnea.client.io.folders.datasets import dataset_warnings
from fedapnea.client.io.formats import Format, breath_hold, delimited, edf, matlab, wfdb_record
from fedapnea.client.io.limits import MAX_FS
from fedapnea.client.io.names import is_bed_file
from fedapnea.client.io.plugins import locate_plugin
from fedapnea.client.io.references.sidecars import attach_reference
from fedapnea.client.io.settings import find_settings
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import BeatDetector, Channels, Recording

FORMATS: dict[str, Format] = {
    "EDF (.edf, .rec, .bdf)": edf,
    "WFDB (.hea)": wfdb_record,
    "breath-hold text (N.txt)": breath_hold,
    "text (.csv, .tsv, .txt, .ibi, .hrm)": delimited,
    "MATLAB (.mat)": matlab,
}


def read(path: str | Path, channels: Channels = Channels(), *, strict: bool = True) -> Recording:  # noqa: B008
    """Open a recording with the reference beside it. EDF and WFDB samples stay on disk until asked for.

    A reference that cannot be read is an error if `strict`, and otherwise a warning.
    """
    if channels.fs is not None and not 1 <= channels.fs <= MAX_FS:
        raise InputError(f"--fs {channels.fs:g} is not between 1 and {MAX_FS}. Give the sampling rate in Hz.")
    try:
        file_format, file = resolve(Path(path))
        if not file.is_file():
            raise InputError(f"{file} is missing, and the recording cannot be read without it. Copy it here.")
        if not file.stat().st_size:
            raise InputError(f"{file} is empty. Copy, export or download it again.")
        settings = find_settings(file.parent)
        channels = settings.fill(channels)
        detector = _beat_detector(channels)
        if is_bed_file(file) and channels.ecg is None:
            channels = replace(channels, bed_file=True)
        recording = attach_reference(file, replace(file_format.load(file, channels), settings=settings))
    except OSError as error:
        raise unreadable(error, path) from error
    if strict and recording.reference_error:
        raise InputError(recording.reference_error)
    return replace(
        recording,
        files=(*recording.files, *filter(None, [settings.path])),
        warnings=recording.warnings + dataset_warnings(file),
        beat_detector=detector,
    )


def _beat_detector(channels: Channels) -> BeatDetector:
    detectors: tuple[BeatDetector, ...] = get_args(BeatDetector)
    for detector in detectors:
        if detector == (channels.beat_detector or detectors[0]).casefold():
            return detector
    raise InputError(f"There is no beat detector {channels.beat_detector!r}. Use {' or '.join(detectors)}.")


def locate(path: Path) -> tuple[Format, Path] | None:
    """Return the format and the main file of the recording that a file is part of, if any."""
    if found := locate_plugin(path):
        return found
    for file_format in FORMATS.values():
        if file := file_format.locate(path):
            return file_format, file
    return None


def resolve(path: Path) -> tuple[Format, Path]:
    """The same for a path that a user named, which must be a recording. WFDB records go by their stem."""
    if not path.is_file() and path.name and (header := path.with_name(f"{path.name}.hea")).is_file():
        path = header
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name one recording in it.")
    if not path.exists():
        is_address = re.match(r"\w{2,}:/", path.as_posix())
        advice = "Only local files are read: download it first" if is_address else "Check the path"
        raise InputError(f"{path} does not exist. {advice}.")
    if found := path.is_file() and locate(path):
        return found
    raise InputError(f"{path} is not a recording in a known format. Give one of: {', '.join(FORMATS)}.")


def unreadable(error: OSError, path: str | Path) -> InputError:
    return InputError(
        f"Cannot read {error.filename or path}: {error.strerror}. Check the file and its rights."
    )
