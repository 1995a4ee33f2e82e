"""subjects.csv: which nights are one person's, where they were recorded, the clinical AHI, age and sex."""

import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from shared.errors import InputError
from shared.readers.limits import MAX_FS
from shared.recording import Entry
from shared.text import Row, read_table
from shared.traits import SEXES, Traits

_COLUMNS = {"record", "subject", "site", "ahi", "protocol", "fs", "age", "sex"}
_OLDEST = 120


@dataclass(frozen=True)
class Subjects:
    path: Path
    rows: dict[str, Row]

    def row_for(self, recording: Path) -> Row | None:
        """Find a recording by its name, with or without the suffix, in any letter case."""
        return self.rows.get(_key(recording.stem)) or self.rows.get(_key(recording.name))

    def apply(self, entry: Entry) -> Entry:
        """Return the entry with what the table says of it. An empty cell changes nothing."""
        row = self.row_for(entry.path)
        if row is None:
            return entry
        ahi = entry.ahi if row.is_blank("ahi") else row.number("ahi")
        if ahi is not None and ahi < 0:
            raise row.error("ahi", "is negative. Leave it empty if it is not known")
        subject = row.text("subject") or entry.subject
        traits = Traits(_age(row) or entry.traits.age, SEXES.get(_key(row.text("sex")), entry.traits.sex))
        return replace(entry, subject=subject, site=row.text("site") or entry.site, ahi=ahi, traits=traits)

    def check_names(self, recordings: Sequence[Path]) -> None:
        """Refuse what looks like a misspelt name, which would quietly make two people of one."""
        matched = {row.line for row in map(self.row_for, recordings) if row}
        spare = [row for row in self.rows.values() if row.line not in matched]
        unlisted = [path for path in recordings if self.row_for(path) is None]
        if spare and unlisted:
            raise spare[0].error(
                "record", f"is not in the folder, and {unlisted[0].stem} has no row. Correct or add the name"
            )


def subjects_file(folder: Path) -> Path | None:
    return next((file for file in sorted(folder.iterdir()) if file.name.lower() == "subjects.csv"), None)


def stated_rate(recording: Path) -> tuple[float, Path] | None:
    """Return the `fs` of a recording in the nearest subjects.csv that gives one, and that file."""
    for folder in recording.absolute().parents:
        file = subjects_file(folder) if os.access(folder, os.R_OK) else None
        row = read_subjects(file).row_for(recording) if file else None
        if row and not row.is_blank("fs"):
            if not 1 <= row.number("fs") <= MAX_FS:
                raise row.error("fs", f"is not between 1 and {MAX_FS}. Give the sampling rate in Hz")
            return row.number("fs"), row.path
    return None


def read_subjects(path: Path) -> Subjects:
    rows: dict[str, Row] = {}
    spellings: dict[tuple[str, str], str] = {}
    for row in read_table(path, ("record",)):
        # An unknown column is harmless, unless it may be `subject` under another name.
        if "subject" not in row.cells and (set(row.cells) - _COLUMNS or len(row.cells) == 1):
            raise InputError(f"{path} has no subject column. Its first line should be: record,subject")
        if not row.text("record"):
            raise row.error("record", "is empty. Name the recording, or delete the row")
        for column in ("subject", "site"):  # P1 and p1 are one person.
            row.cells[column] = spellings.setdefault((column, _key(row.text(column))), row.text(column))
        first = rows.setdefault(_key(row.text("record")), row)
        if first.cells != row.cells:
            raise row.error("record", f"is also on line {first.line}. Keep one of the rows")
    return Subjects(path, rows)


def _age(row: Row) -> float | None:
    """Few models read it, so a cell such as `>89` is only unknown, and a run that needs it says so."""
    try:
        age = 0.0 if row.is_blank("age") else row.number("age")
    except InputError:
        return None
    return age if 0 < age <= _OLDEST else None


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
