"""subjects.csv: each night's person, site and bed file, and the clinical AHI, age and sex."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fedapnea.client.io.limits import MAX_FS
from fedapnea.client.io.names import name_key, split_name
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.core.traits import SEXES, Traits
from fedapnea.shared.storage.text import Row, read_table

_COLUMNS = {"record", "subject", "site", "ahi", "protocol", "fs", "age", "sex"}
_COLUMNS |= {"bcg_file", "bcg_offset_s", "bcg_fs"}
_OLDEST = 120
_FARTHEST_OFFSET_S = 31 * 86_400


@dataclass(frozen=True)
class Subjects:
    path: Path
    rows: dict[str, Row]

    def row_for(self, recording: Path) -> Row | None:
        """Find a recording by its name, with or without the suffix, in any letter case."""
        return self.rows.get(name_key(recording.stem)) or self.rows.get(name_key(recording.name))

    def rows_for(self, entry: Entry) -> list[Row]:
        """A pair may be listed under the night's name, and under that of either file."""
        rows = [self.rows.get(name_key(entry.record)), *map(self.row_for, entry.paths)]
        return list({row.line: row for row in rows if row}.values())

    def rows_with_bed(self, bed: Path) -> list[Row]:
        return [row for row in self.rows.values() if name_key(_bed_name(row).name) == name_key(bed.name)]

    def nights_with_bed(self, bed: Path) -> set[str]:
        """Return the keys of the nights that may have this file as their bcg_file."""
        records = [row.text("record") for row in self.rows_with_bed(bed)]
        return {name_key(split_name(Path(name))[0]) for record in records for name in (record, f"{record}.x")}

    def apply(self, entry: Entry) -> Entry:
        """Return the entry with what the table says of it. An empty cell changes nothing."""
        rows = self.rows_for(entry)
        for column in ("subject", "site"):
            if len({row.text(column) for row in rows} - {""}) > 1:
                raise rows[-1].error(column, f"differs from line {rows[0].line}, which is the same night")
        for row in reversed(rows):
            entry = self._with_bed(self._with_person(entry, row), row)
        return entry

    def _with_bed(self, entry: Entry, row: Row) -> Entry:
        if not row.is_blank("bcg_offset_s"):
            if abs(row.number("bcg_offset_s")) > _FARTHEST_OFFSET_S:
                raise row.error("bcg_offset_s", "is over a month. Give it in seconds")
            entry = replace(entry, bcg_offset_s=row.number("bcg_offset_s"))
        if row.is_blank("bcg_file"):
            return entry
        found = (_find_file(folder, _bed_name(row)) for folder in (self.path.parent, entry.path.parent))
        if (bed := next(filter(None, found), None)) is None:
            raise row.error("bcg_file", f"is not a file. Give its path from {self.path.parent}")
        return entry if bed.samefile(entry.path) else replace(entry, bcg_path=bed)

    def _with_person(self, entry: Entry, row: Row) -> Entry:
        ahi = entry.ahi if row.is_blank("ahi") else row.number("ahi")
        if ahi is not None and ahi < 0:
            raise row.error("ahi", "is negative. Leave it empty if it is not known")
        subject = row.text("subject") or entry.subject
        traits = Traits(_age(row) or entry.traits.age, SEXES.get(name_key(row.text("sex")), entry.traits.sex))
        return replace(entry, subject=subject, site=row.text("site") or entry.site, ahi=ahi, traits=traits)

    def check_names(self, entries: Sequence[Entry]) -> None:
        """Refuse what looks like a misspelt name, which would quietly make two people of one."""
        matched = {row.line for entry in entries for row in self.rows_for(entry)}
        spare = [row for row in self.rows.values() if row.line not in matched]
        unlisted = [entry.record for entry in entries if not self.rows_for(entry)]
        if spare and unlisted:
            raise spare[0].error(
                "record", f"is not in the folder, and {unlisted[0]} has no row. Correct or add the name"
            )


def subjects_file(folder: Path) -> Path | None:
    return next((file for file in sorted(folder.iterdir()) if file.name.lower() == "subjects.csv"), None)


def stated_rate(recording: Path, *, bed_file: bool = False) -> tuple[float, Path] | None:
    """Return a recording's rate from the nearest subjects.csv that gives one, and that file.

    In the row of a pair, `fs` is the ECG's rate and `bcg_fs` the bed sensor's.
    """
    night, part = split_name(recording)
    for folder in recording.absolute().parents:
        file = subjects_file(folder) if os.access(folder, os.R_OK) else None
        if file is None:
            continue
        subjects = read_subjects(file)
        cells = [(subjects.row_for(recording), "fs")]
        if bed_file:
            rows = (*subjects.rows_with_bed(recording), subjects.rows.get(name_key(night)))
            cells += [(row, "bcg_fs") for row in rows]
        elif part == "ecg":
            cells.append((subjects.rows.get(name_key(night)), "fs"))
        for row, column in cells:
            if row and not row.is_blank(column):
                if not 1 <= row.number(column) <= MAX_FS:
                    raise row.error(column, f"is not between 1 and {MAX_FS}. Give the sampling rate in Hz")
                return row.number(column), row.path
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
            row.cells[column] = spellings.setdefault((column, name_key(row.text(column))), row.text(column))
        first = rows.setdefault(name_key(row.text("record")), row)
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


def _bed_name(row: Row) -> Path:
    return Path(row.text("bcg_file").replace("\\", "/"))


def _find_file(folder: Path, name: Path) -> Path | None:
    """Follow a relative path in any letter case. A WFDB record may go by its stem."""
    for part in name.parts:
        entries = sorted(folder.iterdir()) if folder.is_dir() and not (folder / part).exists() else []
        spellings = (name_key(part), name_key(f"{part}.hea"))
        folder = next((entry for entry in entries if name_key(entry.name) in spellings), folder / part)
    return folder if folder.is_file() else None
