"""A study's tables, and plots of them. A table goes to the report, the terminal and results.json alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from fedapnea.shared.core import numbers
from fedapnea.shared.report.axes import GUIDE, add_legend, name_rows
from fedapnea.shared.report.charts import BLUE, GREEN, GREY, INK, ORANGE
from fedapnea.simulation.comparison.results import Estimate

Cell = Estimate | str | int | float | None
ACCURACY = "Minutes classified correctly"

_STYLES = ((BLUE, "o"), (ORANGE, "^"), (GREEN, "D"), (INK, "s"), (GREY, "X"))


def _plain(value: float | None) -> str:
    return numbers.UNDEFINED if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.3g}"


def signed_decimal(value: float | None) -> str:
    return numbers.UNDEFINED if value is None else f"{value:+z.3f}"


class TableCell(NamedTuple):
    key: str
    heading: str
    """That of its column. Without one, the cell only reaches results.json."""
    value: Cell
    write: numbers.Format = _plain

    def text(self) -> tuple[str, str]:
        """Return the figure, and its interval if it has one."""
        if isinstance(self.value, Estimate):
            return self.write(self.value.value), numbers.span(self.value, self.write)
        return self.value if isinstance(self.value, str) else self.write(self.value), ""


Row = Sequence[TableCell]


@dataclass(frozen=True)
class Table:
    """Every row has the same keys. The first column that is shown names the rows."""

    name: str
    title: str
    cells: Sequence[Row]
    keys_shown: Sequence[str] = ()
    """By default, all that have a heading."""

    @property
    def rows(self) -> list[dict[str, Cell]]:
        return [{cell.key: cell.value for cell in row} for row in self.cells]

    @property
    def shown(self) -> list[Row]:
        keys = self.keys_shown or [cell.key for cell in self.cells[0] if cell.heading]
        return list(zip(*map(self.column, keys), strict=True))

    def column(self, key: str) -> list[TableCell]:
        return [cell for row in self.cells for cell in row if cell.key == key]


@dataclass(frozen=True)
class Plot:
    title: str
    description: str
    """For a reader who cannot see it."""
    draw: Callable[[Axes], None]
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


def dot_plot(
    table: Table, keys: Sequence[str], title: str, axis: str = ACCURACY, guide: Guide | None = None
) -> Plot:
    """Give each row of the table a line, with a dot and an interval for each of the columns `keys`."""
    columns = [table.column(key) for key in keys]

    def draw(axes: Axes) -> None:
        for place, (column, (colour, marker)) in enumerate(zip(columns, cycle(_STYLES))):
            offset = 0.6 * (place - (len(keys) - 1) / 2) / len(keys)
            heights = [number + offset for number in range(len(column))]
            values, lows, highs = _spread(column)
            axes.hlines(heights, lows, highs, color=colour, alpha=0.55)
            label = column[0].heading if len(keys) > 1 else None
            axes.plot(values, heights, color=colour, marker=marker, linestyle="none", label=label)
        name_rows(axes, [row[0].text()[0] for row in table.shown])
        if guide and guide[1] is not None:
            axes.axvline(guide[1], label=guide[0], **GUIDE)
        axes.set_xlabel(axis)
        _finish(axes, axes.xaxis, columns[0][0].write)

    headings = ", ".join(column[0].heading for column in columns)
    height_in = 1.2 + len(table.cells) * (0.2 + 0.1 * len(keys))
    return Plot(title, f"{headings}, for each row of the table below, with 95% intervals.", draw, height_in)


def line_plot(table: Table, x: str, y: str, by: str, title: str, guide: Guide | None = None) -> Plot:
    """Plot column `y` against column `x`, on a logarithmic axis, with a line for each value of `by`."""
    xs, ys = table.column(x), table.column(y)
    places, lines = _spread(xs)[0], dict[str, list[tuple[float, TableCell]]]()
    for place, cell, name in sorted(zip(places, ys, table.column(by), strict=True), key=lambda own: own[0]):
        lines.setdefault(name.text()[0], []).append((place, cell))

    def draw(axes: Axes) -> None:
        for (label, points), (colour, marker) in zip(lines.items(), cycle(_STYLES)):
            at, cells = zip(*points, strict=True)
            values, lows, highs = _spread(cells)
            axes.vlines(at, lows, highs, color=colour, alpha=0.55)
            axes.plot(at, values, color=colour, marker=marker, label=label)
        if guide and guide[1] is not None:
            axes.axhline(guide[1], label=guide[0], **GUIDE)
        axes.set(xscale="log", xlabel=xs[0].heading, ylabel=ys[0].heading)
        ticks = sorted(set(places))
        axes.set_xticks(ticks, [xs[0].write(int(t) if t.is_integer() else t) for t in ticks])
        axes.minorticks_off()
        _finish(axes, axes.yaxis, ys[0].write)

    return Plot(title, f"{ys[0].heading} against {xs[0].heading}, with 95% intervals.", draw, 3.3)


def _spread(column: Sequence[TableCell]) -> tuple[list[float], ...]:
    """Return the values, lows and highs, with NaN for what is missing."""
    cells = [cell.value for cell in column]
    triples = [(c.value, c.low, c.high) if isinstance(c, Estimate) else (c, None, None) for c in cells]
    return tuple(
        [float("nan" if part is None else part) for part in parts] for parts in zip(*triples, strict=True)
    )


def _finish(axes: Axes, axis: Any, write: numbers.Format) -> None:
    if write in (numbers.percent, numbers.signed_points):
        unit = "%" * (write is numbers.percent)
        axis.get_major_locator().set_params(nbins=6, steps=[1, 2, 5, 10])
        axis.set_major_formatter(lambda share, _: f"{round(100 * share, 6):zg}{unit}")
    add_legend(axes)
