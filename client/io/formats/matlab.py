"""MATLAB files: vectors and matrices, at the top or inside structs."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fedapnea.client.io.channels import naming_only
from fedapnea.client.io.columns.column import Column, is_nameless, is_time_name
from fedapnea.client.io.columns.meaning import needed_columns, resemble_a_recording, to_contents
from fedapnea.client.io.formats import Contents, hugcdn
from fedapnea.client.io.formats.matlab_file import Variables, read_variables
from fedapnea.client.io.limits import MAX_CHANNELS
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels

_RATE = re.compile(r"fs|sr|sfreq|srate|fsample|sampl(e|ing)_?(rate|freq(uency)?)(_?hz)?|fs_?(hz|ecg)|ecg_?fs")
_LABELS = re.compile(r"labels?|channels|(ch|channel)_?names")
_SHORTEST = 10  # Anything shorter is a setting.


def locate(path: Path) -> Path | None:
    return path if path.suffix.lower() == ".mat" else None


def load(path: Path, channels: Channels) -> Contents:
    variables = read_variables(path)
    if hugcdn.VARIABLE in variables:
        return hugcdn.join_frames(path, variables[hugcdn.VARIABLE])
    columns = _needed(path, variables, channels)
    return to_contents(path, columns, channels, _stated_rate(path, variables, columns, channels))


def _stated_rate(
    path: Path, variables: Variables, columns: Sequence[Column], channels: Channels
) -> float | None:
    """Return the rate in the signal's own struct, or in one around it, or in one that holds no signal."""
    rates = {
        name: float(value.item())
        for name, value in variables.items()
        if _RATE.fullmatch(_field(name)) and value.size == 1 and value.dtype.kind in "iuf"
    }
    own = {_struct(column.name) for column in columns}
    others = {_struct(column.name) for column in _columns(variables)} - own - {""}
    found = {rate for name, rate in rates.items() if _struct(name) in own}
    found = found or {rate for name, rate in rates.items() if _struct(name) not in others}
    if len(found) > 1 and channels.fs not in found:
        listed = " and ".join(f"{rate:g}" for rate in sorted(found))
        raise InputError(f"{path} states several sampling rates ({listed}). Choose one with --fs.")
    return found.pop() if len(found) == 1 else None


def holds_a_recording(path: Path, channels: Channels) -> bool:
    """A file that cannot be opened counts, so that it gets reported."""
    try:
        variables = read_variables(path)
    except InputError:
        return True
    if hugcdn.VARIABLE in variables:
        return True
    names = [column.name for column in _columns(variables)]
    try:
        return resemble_a_recording(_needed(path, variables, naming_only(channels, names)), channels)
    except InputError:
        return resemble_a_recording(list(_columns(variables)), channels)


def _needed(path: Path, variables: Variables, channels: Channels) -> list[Column]:
    columns = list(_columns(variables))
    columns = [columns[at] for at in needed_columns(path, [column.name for column in columns], channels)]
    measured = [column for column in columns if not is_time_name(column.name)]
    measured = [column for column in measured if not is_nameless(column.name)] or measured
    if len(lengths := {len(column.values) for column in measured}) > 1:
        listed = ", ".join(f"{column.name} has {len(column.values)}" for column in measured[:5])
        raise InputError(f"{path} has signals of several lengths ({listed}). Name one with --ecg or --bcg.")
    return [column for column in columns if len(column.values) in lengths]


def _columns(variables: Variables) -> Iterator[Column]:
    """Yield each vector, and each channel of a matrix. Time runs along the longer side."""
    labels = [value for name, value in variables.items() if _LABELS.fullmatch(_field(name))]
    for name, value in variables.items():
        if value.dtype.kind not in "iuf" or value.ndim not in {1, 2} or max(value.shape) < _SHORTEST:
            continue
        rows = np.atleast_2d(value.T if len(value) == max(value.shape) else value)
        if not 0 < len(rows) <= MAX_CHANNELS:
            continue
        names = [name] if len(rows) == 1 else [f"{name} {number}" for number in range(1, len(rows) + 1)]
        if len(labels) == 1 and labels[0].size == len(rows) and is_nameless(_field(name)):
            names = [str(label).strip() for label in labels[0].ravel()]
        for channel, row in zip(names, rows, strict=True):
            sound = np.abs(row.astype(np.float64)) <= np.finfo(np.float32).max
            yield Column(channel, np.where(sound, row, np.nan).astype(np.float64, copy=False))


def _field(name: str) -> str:
    return name.rpartition(".")[2].casefold()


def _struct(name: str) -> str:
    return name.rpartition(".")[0]
