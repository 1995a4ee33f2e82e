"""The columns of a text file, parsed by pandas a piece at a time."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fedapnea.client.io.clock import clock_seconds, is_clock
from fedapnea.client.io.columns.column import Column
from fedapnea.client.io.columns.table import TableLayout
from fedapnea.client.io.limits import DAY_S, check_channel_count, check_value_count
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.text import NO_VALUE, open_text

_CELLS_AT_ONCE = 1_000_000
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d([.]\d+)? ?(Z|[+-][\d:]+)?")
_EPOCH = pd.Timestamp(0, tz="UTC").as_unit("s")  # Nanoseconds would overflow on a mistyped year.


def read_columns(layout: TableLayout, wanted: Sequence[int], max_rows: int | None = None) -> list[Column]:
    """Return the `wanted` columns. A cell that is neither empty nor a number is an error with its line."""
    clocks = {at: cell for at, cell in enumerate(layout.first_row) if is_clock(cell)}
    pieces: dict[int, list[FloatArray]] = {at: [] for at in wanted}
    for frame in _frames(layout, list(clocks), max_rows):
        check_value_count(layout.path, (frame.index[-1] + 1) * len(wanted))
        for at in wanted:
            values = _clock_times(frame[at], clocks[at]) if at in clocks else _numbers(frame[at])
            _check_cells(layout, at, frame[at][np.isnan(values)].dropna())
            pieces[at].append(values)

    columns = []
    for at in wanted:
        values = np.concatenate(pieces.pop(at))
        if layout.double_spaced and np.isnan(values[1::2]).all():
            values = values[::2]
        if at in clocks:
            _carry_over_midnight(values, dated=bool(_ISO_DATE.fullmatch(clocks[at])))
        elif _mixes_thousands(values):
            raise InputError(
                f"{layout.path} seems to have thousands marks in {layout.names[at]}. Save it without them."
            )
        columns.append(Column(layout.names[at], values, clock_seconds(clocks[at]) if at in clocks else None))
    return columns


def _frames(layout: TableLayout, text_columns: Sequence[int], max_rows: int | None) -> Iterator[pd.DataFrame]:
    width = len(layout.names)
    check_channel_count(layout.path, len(layout.first_row) - 1)
    if any(layout.first_row[width:]):
        raise _misfit(layout)
    # Spare columns take trailing delimiters, and show up the rows that are too long.
    names = range(max(width, len(layout.first_row)) + 1)
    with open_text(layout.path) as file:
        for _ in range(layout.lines_above):
            file.readline()
        try:
            for frame in pd.read_csv(
                file,
                sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
                decimal=layout.decimal_mark,
                names=names,
                dtype=dict.fromkeys(text_columns, object),
                skipinitialspace=True,
                skip_blank_lines=False,  # A spreadsheet saves a lone column's empty cells so.
                comment=layout.comment,
                low_memory=False,
                nrows=max_rows and max_rows * (1 + layout.double_spaced),
                chunksize=_CELLS_AT_ONCE // len(names),
            ):
                if not isinstance(frame.index, pd.RangeIndex) or frame.iloc[:, width:].notna().any(axis=None):
                    raise _misfit(layout)
                yield frame
        except (pd.errors.ParserError, pd.errors.EmptyDataError, OverflowError) as error:
            raise _misfit(layout) from error


def _misfit(layout: TableLayout) -> InputError:
    width = len(layout.names)
    line = next((f", line {number}" for number, cells in layout.lines() if any(cells[width:])), "")
    return InputError(
        f"{layout.path}{line}: the cells do not fit its {width} column(s). "
        f"Look for a stray quote, or a {layout.delimiter!r} inside a value."
    )


def _numbers(cells: pd.Series) -> FloatArray:
    if cells.dtype.kind not in "iuf":
        text = cells.astype(str).str.strip().str.replace("\u2212", "-").str.replace(",", ".")
        cells = pd.to_numeric(text, errors="coerce")
    values = cells.to_numpy(np.float64, copy=True)
    values[np.abs(values) > np.finfo(np.float32).max] = np.nan
    return values


def _clock_times(cells: pd.Series, first: str) -> FloatArray:
    if _ISO_DATE.fullmatch(first):
        moments = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        return (moments - _EPOCH).dt.total_seconds().to_numpy(np.float64)
    return np.fromiter(map(clock_seconds, cells.fillna("").tolist()), np.float64, len(cells))


def _check_cells(layout: TableLayout, at: int, unread: pd.Series) -> None:
    for row, cell in unread.items():
        if str(cell).strip().casefold() not in {*NO_VALUE, "inf", "-inf", "\x1a"}:
            line = layout.lines_above + row + 1
            if str(cell) == "Interval=":
                raise InputError(
                    f"{layout.path}, line {line}: a second block starts. Export one block to a file."
                )
            raise InputError(
                f"{layout.path}, line {line}: {layout.names[at]} {str(cell)[:40]!r} is not a number or a "
                "time. Correct it, or delete the row."
            )


def _carry_over_midnight(times_s: FloatArray, *, dated: bool) -> None:
    if not dated:
        known = ~np.isnan(times_s)
        times_s[known] += DAY_S * np.cumsum(np.diff(times_s[known], prepend=0) < -DAY_S / 2)


def _mixes_thousands(values: FloatArray) -> bool:
    """Spot 987 beside 1.012: only the small numbers have a fraction, and none is below 1."""
    sizes = np.abs(values[np.isfinite(values)])
    marked = sizes[sizes != np.rint(sizes)]
    return bool(len(marked) and 1 <= marked.min() <= marked.max() < 100 <= sizes.max() < 1000)
