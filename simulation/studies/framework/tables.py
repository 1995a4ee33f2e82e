"""A study's tables, and plots of them. A table goes to the report, the terminal and results.json alike."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fedapnea.shared.core import numbers
from fedapnea.shared.report.charts import BLUE, GREEN, GREY, INK, ORANGE
from fedapnea.simulation.comparison.results import Estimate
from fedapnea.simulation.report.styles import GUIDE, name_rows

Cell = Estimate | str | int | float | None
Row = Mapping[str, Cell]

_STYLES = ((BLUE, "o"), (ORANGE, "^"), (GREEN, "D"), (INK, "s"), (GREY, "X"))


def _plain(value: float | None) -> str:
    return numbers.UNDEFINED if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.3g}"


def signed_decimal(value: float | None) -> str:
    return numbers.UNDEFINED if value is None else f"{value:+z.3f}"


@dataclass(frozen=True)
class TableColumn:
    key: str
    heading: str
    write: numbers.Format = _plain

    def text(self, row: Row) -> tuple[str, str]:
        """Return a cell's figure, and its interval if it has one."""
        cell = row[self.key]
        if isinstance(cell, Estimate):
            return self.write(cell.value), numbers.span(cell, self.write)
        return cell if isinstance(cell, str) else self.write(cell), ""


@dataclass(frozen=True)
class Table:
    """The first column names the rows. A row's keys that no column shows still reach results.json."""

    name: str
    title: str
    columns: Sequence[TableColumn]
    rows: Sequence[Row]

    def column(self, key: str) -> TableColumn:
        return {column.key: column for column in self.columns}[key]


@dataclass(frozen=True)
class Plot:
    title: str
    description: str
    """For a reader who cannot see it."""
    draw: Callable[[Figure], None]
    height_in: float


Guide = tuple[str, float | None]
"""A named line to judge against, such as chance."""


def describe_change(change: Estimate) -> str:
    """Put a change in accuracy into words. It is a cost or a gain only if its interval excludes 0."""
    if change.low is None or change.high is None or change.low <= 0 <= change.high:
        return f"makes no clear difference to accuracy ({numbers.signed_points(change.value)} points)"
    return f"{'costs' if change.high < 0 else 'gains'} {100 * abs(change.value or 0):.1f} points of accuracy"


def sign(change: Estimate) -> int:
    """Return 1 for a clear gain, -1 for a clear loss, and 0 where the interval holds 0 or is unknown."""
    return ((change.low or 0) > 0) - ((change.high or 0) < 0)


def dot_plot(table: Table, keys: Sequence[str], title: str, axis: str, guide: Guide | None = None) -> Plot:
    """Give each row of the table a line, with a dot and an interval for each of the columns `keys`."""

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for place, (key, (colour, marker)) in enumerate(zip(keys, cycle(_STYLES))):
            offset = 0.6 * (place - (len(keys) - 1) / 2) / len(keys)
            heights = [number + offset for number in range(len(table.rows))]
            values, lows, highs = _spread([row[key] for row in table.rows])
            axes.hlines(heights, lows, highs, color=colour, alpha=0.55)
            label = table.column(key).heading if len(keys) > 1 else None
            axes.plot(values, heights, color=colour, marker=marker, linestyle="none", label=label)
        name_rows(axes, [table.columns[0].text(row)[0] for row in table.rows])
        if guide and guide[1] is not None:
            axes.axvline(guide[1], label=guide[0], **GUIDE)
        axes.set_xlabel(axis)
        _finish(figure, axes, axes.xaxis, table.column(keys[0]))

    headings = ", ".join(table.column(key).heading for key in keys)
    height_in = 1.2 + len(table.rows) * (0.2 + 0.1 * len(keys))
    return Plot(title, f"{headings}, for each row of the table below, with 95% intervals.", draw, height_in)


def line_plot(
    table: Table,
    x: str,
    y: str,
    by: str | None,
    title: str,
    *,
    log_x: bool = False,
    guide: Guide | None = None,
) -> Plot:
    """Plot column `y` against column `x`, with a line for each value of column `by`."""
    lines: dict[str | None, list[Row]] = {}
    for row in sorted(table.rows, key=lambda row: _spread([row[x]])[0]):
        lines.setdefault(table.column(by).text(row)[0] if by else None, []).append(row)

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        for (label, rows), (colour, marker) in zip(lines.items(), cycle(_STYLES)):
            places, (values, lows, highs) = _spread([r[x] for r in rows])[0], _spread([r[y] for r in rows])
            axes.vlines(places, lows, highs, color=colour, alpha=0.55)
            axes.plot(places, values, color=colour, marker=marker, label=label)
        if guide and guide[1] is not None:
            axes.axhline(guide[1], label=guide[0], **GUIDE)
        axes.set(
            xscale="log" if log_x else "linear",
            xlabel=table.column(x).heading,
            ylabel=table.column(y).heading,
        )
        ticks = sorted(set(_spread([row[x] for row in table.rows])[0]))
        axes.set_xticks(ticks, [table.column(x).write(int(t) if t.is_integer() else t) for t in ticks])
        axes.minorticks_off()
        _finish(figure, axes, axes.yaxis, table.column(y))

    description = f"{table.column(y).heading} against {table.column(x).heading}, with 95% intervals."
    return Plot(title, description, draw, 3.3)


def _spread(cells: Sequence[Cell]) -> tuple[list[float], ...]:
    """Return the values, lows and highs, with NaN for what is missing."""
    triples = [(c.value, c.low, c.high) if isinstance(c, Estimate) else (c, None, None) for c in cells]
    return tuple(
        [float("nan" if part is None else part) for part in parts] for parts in zip(*triples, strict=True)
    )


def _finish(figure: Figure, axes: Axes, axis: Any, column: TableColumn) -> None:
    if column.write in (numbers.percent, numbers.signed_points):
        unit = "%" * (column.write is numbers.percent)
        axis.get_major_locator().set_params(nbins=6, steps=[1, 2, 5, 10])
        axis.set_major_formatter(lambda share, _: f"{round(100 * share, 6):zg}{unit}")
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside upper center", ncols=2 if len(labels) == 4 else 3)
