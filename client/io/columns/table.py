"""Where a text file keeps its numbers, and what its header says of them."""

import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from fedapnea.shared.storage.text import open_text

LONGEST_LINE = 2**14
NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|-?inf", re.IGNORECASE)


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
    """How many lines come before the first sample."""
    fs: float | None = None
    start_clock_s: float | None = None
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other names by which a user may choose a column, in lower case."""
    comment: str | None = None
    """What starts a remark after a row's numbers."""
    counter: int | None = None
    """The column of a sample count that wraps round, and so shows lost samples."""
    double_spaced: bool = False
    """An empty line follows every row, as when a program ends its lines twice."""

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and cells. This is slow, and serves to find a faulty line."""
        with open_text(self.path) as file:
            for number, line in islice(enumerate(file, 1), self.lines_above, None):
                yield number, split_line(line[:LONGEST_LINE], self.delimiter)


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    cells = next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]
