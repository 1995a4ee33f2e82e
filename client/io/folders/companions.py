"""Files that have a recording's suffix, but are not nights of their own."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fedapnea.client.io.folders.datasets import is_extra_channels
from fedapnea.client.io.formats import Format, delimited, edf, matlab, wfdb_record
from fedapnea.client.io.formats.edf_file import EdfFile
from fedapnea.client.io.formats.wfdb_header import read_header
from fedapnea.client.io.names import is_bed_file, name_key, split_name
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels

# What recorders and scorers export beside a night, by what follows the night's name.
_COMPANION = re.compile(
    r"(.+?)[._ -]+(rri?|ibi|hr|pulse|spo2|sao2|resp|flow|acc|pp[gi]|stages?|hypnogram|labels?|events|minutes)"
)


def drop_companions(found: dict[Path, Format], channels: Channels) -> list[Path]:
    """Return those of a folder's main files that are nights."""
    tables = {path: kind for path, kind in found.items() if kind in (delimited, matlab)}
    parts = {file for path, kind in found.items() if kind is wfdb_record for file in _named_files(path)}
    nights = [
        path
        for path, kind in found.items()
        if path not in tables
        and path not in parts
        and not is_extra_channels(path)
        and not (kind is edf and _holds_only_annotations(path))
    ]
    taken = {path.stem.casefold() for path in nights}
    paired = _halves_of_pairs(found)
    candidates = [
        path
        for path, kind in tables.items()
        if path not in parts
        and path.stem.casefold() not in taken
        and not _is_curvature(path, taken)
        # It would be dropped below, and a look into each takes seconds where there are thousands.
        and not (path.stem.endswith((".events", ".minutes")) and _accompanies(path, taken))
        and path.exists()
        and (path in paired or _holds_a_recording(path, kind, channels))
    ]
    taken |= {path.stem.casefold() for path in candidates}
    return sorted(nights + [path for path in candidates if not _accompanies(path, taken)])


def _halves_of_pairs(files: Collection[Path]) -> set[Path]:
    """NAME_BCG beside NAME_ECG is meant as a night. If one is damaged, reading it says how."""
    names = {file: (name_key(split_name(file)[0]), split_name(file)[1]) for file in files}
    beds = {night for night, part in names.values() if part == "bcg"}
    hearts = {night for night, part in names.values() if part != "bcg"}
    return {file for file, (night, part) in names.items() if part != "night" and night in beds & hearts}


def _holds_a_recording(path: Path, kind: Format, channels: Channels) -> bool:
    channels = replace(channels, bed_file=is_bed_file(path))
    return (matlab if kind is matlab else delimited).holds_a_recording(path, channels)


def _named_files(header: Path) -> Sequence[Path]:
    """Return a record's segments, or its signal files."""
    with suppress(InputError, OSError):
        files = [header.with_name(file.name) for file in read_header(header).files]
        return [file for file in files if file != header]
    return ()


def _holds_only_annotations(path: Path) -> bool:
    with suppress(InputError, OSError):
        return all(
            channel.holds_annotations or not channel.samples for channel in EdfFile.open(path).channels
        )
    return False


def _is_curvature(path: Path, nights: set[str]) -> bool:
    """The breath-hold data set has a cN.csv, derived from each N.txt."""
    return bool(re.fullmatch(r"c\d+\.csv", path.name)) and path.stem[1:] in nights


def _accompanies(path: Path, nights: set[str]) -> bool:
    """Say whether this is NAME_RR or the like, beside the night NAME or NAME_ECG."""
    name = _COMPANION.fullmatch(path.stem.casefold())
    return name is not None and not nights.isdisjoint({name[1], f"{name[1]}_ecg"})
