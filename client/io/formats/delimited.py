"""CSV and other text: signals with or without a time column, or RR intervals."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fedapnea.client.io.channels import is_signal_name, naming_only
from fedapnea.client.io.clock import is_clock
from fedapnea.client.io.columns.beat_times import holds_beat_times
from fedapnea.client.io.columns.column import Column, is_interval_name
from fedapnea.client.io.columns.intervals import interval_unit_s
from fedapnea.client.io.columns.layout import find_layout
from fedapnea.client.io.columns.meaning import (
    FEWEST_SAMPLES,
    INTERVAL_SUFFIXES,
    needed_columns,
    resemble_a_recording,
    to_contents,
)
from fedapnea.client.io.columns.table import LONGEST_LINE, TableLayout
from fedapnea.client.io.columns.timing import time_from_counter
from fedapnea.client.io.formats import Contents
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.storage.text import MAX_TABLE_BYTES, open_text, read_text

_DATE = re.compile(r"\d{1,4}([-/.])\w{1,9}\1\d{1,4}")
_FEWEST_IN_A_LINE = 30
_ABOUT_RECORDINGS = {"record", "start_s"}  # Columns of subjects.csv, of references and of our own results.


def locate(path: Path) -> Path | None:
    return path if path.suffix.lower() in {".csv", ".tsv", ".txt", *INTERVAL_SUFFIXES} else None


def load(path: Path, channels: Channels) -> Contents:
    from fedapnea.client.io.columns.parsing import read_columns  # pandas is slow to import.

    if line := _beats_in_one_line(path):
        return to_contents(path, [line], channels)
    layout = find_layout(path)
    channels = _without_aliases(channels, layout)
    counted = [layout.counter] if layout.counter is not None else []
    columns = read_columns(layout, counted + [at for at in _needed(layout, channels) if at not in counted])
    if counted and layout.fs:
        columns = [*filter(None, [time_from_counter(columns[0], layout.fs)]), *columns[1:]]
    contents = to_contents(path, columns, channels, layout.fs)
    return replace(contents, start_clock_s=contents.start_clock_s or layout.start_clock_s)


def holds_a_recording(path: Path, channels: Channels) -> bool:
    """Judge by the first rows. A damaged table counts if it names a signal, so that it gets reported."""
    if path.suffix.lower() in INTERVAL_SUFFIXES:
        return True
    try:
        if line := _beats_in_one_line(path):
            return resemble_a_recording([line], channels)
        layout = find_layout(path)
        channels = _without_aliases(channels, layout)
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


def _without_aliases(channels: Channels, layout: TableLayout) -> Channels:
    def name(given: str) -> str:
        return given if given in layout.names else layout.aliases.get(given.casefold(), given)

    return replace(channels, ecg=channels.ecg and name(channels.ecg), bcg=tuple(map(name, channels.bcg)))


def _beats_in_one_line(path: Path) -> Column | None:
    with open_text(path) as file:
        start = file.read(LONGEST_LINE).strip()
    if "\n" in start or path.stat().st_size > MAX_TABLE_BYTES or "\n" in (text := read_text(path).strip()):
        return None
    cells = re.split(r" *[;\t] *|,? +" if re.search(r"[;\s]", text) else ",", text.strip("[],;"))
    try:
        column = Column("column 1", np.array([float(cell.replace(",", ".") or "nan") for cell in cells]))
    except ValueError:
        return None
    fits = len(cells) >= _FEWEST_IN_A_LINE and (interval_unit_s(column.values) or holds_beat_times(column))
    return column if fits else None
