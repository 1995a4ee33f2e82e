"""How a text file of numbers is laid out, judged from its first lines."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from fedapnea.client.io.channels import is_signal_name
from fedapnea.client.io.clock import is_clock
from fedapnea.client.io.columns.column import is_time_name, stated_unit_s
from fedapnea.client.io.limits import check_channel_count
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.storage.text import NO_VALUE, open_text

_HEAD_LINES = 200
_TITLE_ROWS = 50
_LONGEST_LINE = 2**14
_NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|-?inf", re.IGNORECASE)
_UNIT = re.compile(r"[(\[]?([mnu\u03bc]?[vs]|sec(onds)?|hh:mm.*)[)\]]?")
_SPACES = re.compile(r"\s+(?![\s(\[])")  # Not those inside "time (s)".


@dataclass(frozen=True)
class TableLayout:
    path: Path
    delimiter: str
    """A space stands for any run of spaces."""
    decimal_mark: str
    names: tuple[str, ...]
    """`column 1` and so on where the file has no header."""
    first_row: tuple[str, ...]
    lines_above: int
    """How many lines come before the first row of numbers."""

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and cells. This is slow, and serves to find a faulty line."""
        with open_text(self.path) as file:
            for number, line in islice(enumerate(file, 1), self.lines_above, None):
                if line.strip(" \t\n".replace(self.delimiter, " ")):
                    yield number, _split(line[:_LONGEST_LINE], self.delimiter)


def find_layout(path: Path) -> TableLayout:
    with open_text(path) as file:
        head = [file.readline(_LONGEST_LINE) for _ in range(_HEAD_LINES)]
    if any("\0" in line for line in head):
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    if any(len(line) == _LONGEST_LINE for line in head):
        raise InputError(f"{path} has a very long line. Save it with one sample or interval on each line.")

    delimiter = _delimiter([line.strip() for line in head if line.strip()])
    rows = {at: cells for at, line in enumerate(head) if any(cells := _split(line, delimiter))}
    order = list(rows)
    first = _first_data_row(list(rows.values()))
    if first is None:
        raise InputError(f"{path} is not a recording: it has no rows of numbers. Check the path.")

    data = [rows[at] for at in order[first:]]
    width = sorted(map(_width, data))[len(data) // 2]
    names = _header([head[at] for at in order[:first]], delimiter, width)
    names = [name or f"column {at}" for at, name in enumerate(names or [""] * width, 1)]
    check_channel_count(path, len(names))
    commas = any("," in cell and _NUMBER.fullmatch(cell) for cells in data for cell in cells)
    mark = "," if commas and delimiter != "," else "."
    return TableLayout(path, delimiter, mark, tuple(names), tuple(data[0]), lines_above=order[first])


def _first_data_row(rows: Sequence[Sequence[str]]) -> int | None:
    """Return the first of two rows of numbers below the last row of words, for a title may hold numbers."""
    words = [at for at, cells in enumerate(rows[:_TITLE_ROWS]) if _is_header(cells)]
    numeric = [_is_data(cells) for cells in rows]
    below = words[-1] + 1 if words else 0
    return next((at for at in range(below, len(rows) - 1) if numeric[at] and numeric[at + 1]), None)


def _is_header(cells: Sequence[str]) -> bool:
    if any(_is_value(cell) and cell not in {"", "-"} for cell in cells):
        return False
    return _is_units(cells) or any(is_time_name(cell) or is_signal_name(cell, Channels()) for cell in cells)


def _is_units(cells: Sequence[str]) -> bool:
    return any(_UNIT.fullmatch(cell.strip("'").casefold()) for cell in cells)


def _is_dashes(cells: Sequence[str]) -> bool:
    """Say whether this is a rule under the header, or a row of units that has none."""
    return any(cells) and not "".join(cells).strip("-")


def _delimiter(lines: Sequence[str]) -> str:
    body = [line.rstrip(",") for line in lines[len(lines) // 2 :]]

    def is_usual(pattern: str) -> bool:
        return sum(bool(re.search(pattern, line)) for line in body) > len(body) / 2

    for delimiter in "\t;|":
        if is_usual(re.escape(delimiter)):
            return delimiter
    spaced = all(_is_value(cell) for line in body[-3:] for cell in line.split()) and is_usual(r"\d +\S")
    if spaced and not is_usual(", "):
        return " "
    if not is_usual(r"^[-+]?\d+,\d+([eE][-+]?\d+)?$"):
        return ","
    # Two columns of whole numbers, or one with decimal commas? A header or a rising first column says two.
    wholes = [line.partition(",")[0] for line in body]
    rises = all(map(str.isdecimal, wholes)) and [*map(float, wholes)] == sorted({*map(float, wholes)})
    has_two_names = any(
        re.fullmatch(r"[^,]*[^\W\d][^,]*,[^,]*[^\W\d][^,]*", line) for line in _last_text(lines)
    )
    return "," if rises or has_two_names else ";"


def _last_text(lines: Sequence[str]) -> list[str]:
    return [line for line in lines if not _is_value(line)][-1:]


def _header(lines: Sequence[str], delimiter: str, width: int) -> list[str]:
    """Return the names in the line above the numbers, or in the one above their units. A title has none."""
    if not lines:
        return []
    line = lines[-1].lstrip("#% ")
    names = _split(line, delimiter)
    if delimiter == " ":
        ways = (_SPACES.split(line.strip()), re.split(r"\s{2,}", line.strip()))
        names = next((way for way in ways if len(way) == width), [])
    names = [name.strip("'\"") for name in names[: _width(names)]]
    if (_is_units(names) or _is_dashes(names)) and (above := _header(lines[-2:-1], delimiter, width)):
        units = [unit.strip("()[]-") for unit in names] + [""] * len(above)
        return [
            f"{name} ({unit})" if unit and not stated_unit_s(name) else name
            for name, unit in zip(above, units, strict=False)
        ]
    is_sentence = len(names) == 1 and len(_SPACES.split(names[0])) > 2
    return [] if len(names) < width or is_sentence else names


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    cells = next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _width(cells: Sequence[str]) -> int:
    return max((at for at, cell in enumerate(cells, 1) if cell), default=0)


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.casefold() in NO_VALUE or is_clock(cell)


def _is_data(cells: Sequence[str]) -> bool:
    values = [_is_value(cell) for cell in cells if cell]
    return 2 * sum(values) >= len(values) and not cells[0].startswith(("#", "%")) and not _is_dashes(cells)
