"""CSV and other text: signals with or without a time column, or RR intervals."""

import re
from pathlib import Path

from fedapnea.client.io.channels import is_signal_name, naming_only
from fedapnea.client.io.clock import is_clock
from fedapnea.client.io.columns.column import is_interval_name
from fedapnea.client.io.columns.layout import TableLayout, find_layout
from fedapnea.client.io.columns.meaning import (
    FEWEST_SAMPLES,
    needed_columns,
    resemble_a_recording,
    to_contents,
)
from fedapnea.client.io.formats import Contents
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels

_DATE = re.compile(r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}")
_ABOUT_RECORDINGS = {"record", "start_s"}  # Columns of subjects.csv, of references and of our own results.


def locate(path: Path) -> Path | None:
    return path if path.suffix.lower() in {".csv", ".tsv", ".txt"} else None


def load(path: Path, channels: Channels) -> Contents:
    from fedapnea.client.io.columns.parsing import read_columns  # pandas is slow to import.

    layout = find_layout(path)
    return to_contents(path, read_columns(layout, _needed(layout, channels)), channels)


def holds_a_recording(path: Path, channels: Channels) -> bool:
    """Judge by the first rows. A damaged table counts if it names a signal, so that it gets reported."""
    try:
        layout = find_layout(path)
        needed = _needed(layout, naming_only(channels, layout.names))
    except InputError:
        return False
    if _ABOUT_RECORDINGS.intersection(map(str.casefold, layout.names)):
        return False
    from fedapnea.client.io.columns.parsing import read_columns

    try:
        return resemble_a_recording(read_columns(layout, needed, FEWEST_SAMPLES), channels)
    except InputError:
        return any(is_signal_name(name, channels) or is_interval_name(name) for name in layout.names)


def _needed(layout: TableLayout, channels: Channels) -> list[int]:
    """Leave out a column of dates without times of day."""
    dates = {at for at, cell in enumerate(layout.first_row) if _DATE.fullmatch(cell) and not is_clock(cell)}
    return [at for at in needed_columns(layout.path, layout.names, channels) if at not in dates]
