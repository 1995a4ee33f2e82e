"""How a text file of numbers is laid out, judged from its first lines."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from fedapnea.client.io.channels import is_signal_name
from fedapnea.client.io.clock import is_clock
from fedapnea.client.io.columns.column import is_time_name, stated_unit_s
from fedapnea.client.io.columns.devices import DEVICES, stated_rate
from fedapnea.client.io.columns.table import LONGEST_LINE, NUMBER, TableLayout, split_line
from fedapnea.client.io.limits import check_channel_count
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.storage.text import NO_VALUE, open_text

_HEAD_LINES = 200
_TITLE_ROWS = 50
_SPACING = 3  # So many lines may lie between a header and its numbers for looks alone.
_MOST_EMPTY_LINES = 1_000_000
_UNIT = re.compile(r"[(\[]?([mnu\u03bc]?[vs]|sec(onds)?|hh:mm.*)[)\]]?")
_SPACES = re.compile(r"\s+(?![\s(\[])")  # Not those inside "time (s)".


def find_layout(path: Path) -> TableLayout:
    head = _read_head(path)
    if any("\0" in line for line in head):
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    if any(len(line) == LONGEST_LINE for line in head):
        raise InputError(f"{path} has a very long line. Save it with one sample or interval on each line.")
    if layout := next(filter(None, (recognise(path, head) for recognise in DEVICES if head)), None):
        return layout

    delimiter = _delimiter([line.strip() for line in head if line.strip(",; \t\n")])
    rows = {
        at: cells
        for at, line in enumerate(head)
        if line != "\n" and any(cells := split_line(line, delimiter))
    }
    order = list(rows)
    first = _first_data_row(list(rows.values()))
    if first is None:
        raise InputError(
            f"{path} is not a recording: it has no rows of numbers, with a sample or interval in each."
        )

    data = [rows[at] for at in order[first:]]
    width = sorted(map(_width, data))[len(data) // 2]
    names = _header([head[at] for at in order[:first]], delimiter, width)
    names = [name or f"column {at}" for at, name in enumerate(names or [""] * width, 1)]
    check_channel_count(path, len(names))
    commas = any("," in cell and NUMBER.fullmatch(cell) for cells in data for cell in cells)
    mark = "," if commas and delimiter != "," else "."
    double_spaced = len(data) > 2 and all((at - order[first]) % 2 == 0 for at in order[first:])
    above = order[first]
    if first and not double_spaced and above - order[first - 1] > _SPACING and names[0] != "column 1":
        above = order[first - 1] + 1  # The first samples are missing.
    fs = stated_rate(head[: order[first]])
    return TableLayout(
        path, delimiter, mark, tuple(names), tuple(data[0]), above, fs, double_spaced=double_spaced
    )


def _read_head(path: Path) -> list[str]:
    """Return the lines up to a number of them that hold something."""
    head, filled = [], 0
    with open_text(path) as file:
        for line in islice(iter(lambda: file.readline(LONGEST_LINE), ""), _MOST_EMPTY_LINES):
            head.append(line)
            if (filled := filled + bool(line.strip(",; \t\n"))) == _HEAD_LINES:
                break
    return head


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
    names = split_line(line, delimiter)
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


def _width(cells: Sequence[str]) -> int:
    return max((at for at, cell in enumerate(cells, 1) if cell), default=0)


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell)) or cell.casefold() in NO_VALUE or is_clock(cell)


def _is_data(cells: Sequence[str]) -> bool:
    values = [_is_value(cell) for cell in cells if cell]
    return 2 * sum(values) >= len(values) and not cells[0].startswith(("#", "%")) and not _is_dashes(cells)
