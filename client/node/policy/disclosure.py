"""Keeping every count that leaves, and every sum or difference of such counts, to groups of enough people.

The site remembers a partition of the nights that it has counted into cells of enough people. A count covers
whole cells only. Any combination of counts therefore weighs all the nights of a cell alike, whichever run
or question they come from, and whoever has joined or withdrawn in between.
"""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from fedapnea.client.data.nights import Night
from fedapnea.shared.storage.documents import Document, read_document, write_document

Countable = Callable[[Sequence[Night]], Sequence[Night]]
"""Gives those of the nights that one count may cover."""
Cell = dict[str, str]
"""Nights by their keys, each with the key of its person."""


class CountedCells(Document):
    cells: tuple[Cell, ...] = ()


@dataclass(frozen=True)
class Disclosure:
    path: Path
    fewest: int

    def __call__(self, nights: Sequence[Night]) -> list[Night]:
        """Return those of the nights that one count may cover. From now on they are taken as counted."""
        if self.fewest == 1 or not nights:
            return list(nights)
        hint = "Restore it from a backup: it says who has been counted together."
        before = read_document(self.path, CountedCells, hint) if self.path.exists() else CountedCells()
        keys = [_night_key(night) for night in nights]
        wanted = {key: _digest(ascii(night.subject)) for key, night in zip(keys, nights, strict=True)}
        counted, cells = choose_cells(before.cells, wanted, self.fewest)
        if cells != before.cells:
            write_document(self.path, CountedCells(cells=cells), private=True)
        return [night for key, night in zip(keys, nights, strict=True) if key in counted]


def choose_cells(
    cells: tuple[Cell, ...], wanted: Mapping[str, str], fewest: int
) -> tuple[set[str], tuple[Cell, ...]]:
    """Return the wanted nights that can be counted, and the cells once they have been."""
    counted: Cell = {}
    after = []
    for cell in cells:
        inside = {night: wanted[night] for night in cell if night in wanted}
        outside = {night: person for night, person in cell.items() if night not in wanted}
        while inside and 0 < _people(outside) < fewest:  # Others stay out with them, as cover.
            person = max(inside.values())
            outside |= {night: inside.pop(night) for night in list(inside) if inside[night] == person}
        if outside and _people(inside) < fewest:
            after.append(cell)
        else:
            after += filter(None, (inside, outside))
            counted |= inside
    known = {night for cell in cells for night in cell}
    if _people(new := {night: person for night, person in wanted.items() if night not in known}) >= fewest:
        after.append(new)
        counted |= new
    return (set(counted), tuple(after)) if _people(counted) >= fewest else (set(), cells)


def coarsen(count: int) -> int:
    """Return the nearest power of two: enough to weigh a small site by, and no patient's figure."""
    return 2 ** round(math.log2(count)) if count else 0


def _people(nights: Mapping[str, str]) -> int:
    return len(set(nights.values()))


def _night_key(night: Night) -> str:
    """A night that is scored again gives other counts, and so is another night. A renamed one is not."""
    labels = night.reference.apnea.tobytes().hex() if night.reference else ""
    return _digest(f"{sorted(night.checksums.values())} {labels} {night.ahi}")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
