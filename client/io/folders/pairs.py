"""Joining a bed sensor's file to the heart recording of the same night, by their names."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from fedapnea.client.io.names import HEART_PARTS, is_bed_file, name_key, split_name
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Entry


def find_pairs(files: Collection[Path]) -> dict[Path, Path]:
    """Return each bed file of one folder that has a partner, by that partner."""
    hearts: dict[str, Path] = {}
    for part in reversed(HEART_PARTS):
        hearts |= {name_key(split_name(file)[0]): file for file in files if split_name(file)[1] == part}
    pairs: dict[Path, Path] = {}
    for bed in filter(is_bed_file, sorted(files)):
        heart = hearts.get(name_key(split_name(bed)[0]))
        if heart and pairs.setdefault(heart, bed) != bed:
            raise InputError(
                f"{pairs[heart]} and {bed} are both the bed sensor of {heart.name}. Move one of them away."
            )
    return pairs


def join_pairs(entries: Sequence[Entry]) -> list[Entry]:
    """Make one entry, called NAME, of NAME_BCG and its partner. A bed file with none stays an entry."""
    pairs = find_pairs([entry.path for entry in entries])
    beds = set(pairs.values())
    return [
        with_bed(entry, pairs[entry.path]) if entry.path in pairs else entry
        for entry in entries
        if entry.path not in beds
    ]


def with_bed(entry: Entry, bed: Path) -> Entry:
    night, _ = split_name(entry.path)
    subject = night if entry.subject == entry.record else entry.subject
    return replace(entry, record=night, subject=subject, bcg_path=bed)


def drop_claimed_beds(entries: Sequence[Entry]) -> list[Entry]:
    """Drop the entries whose file is another night's bed sensor."""
    owners: dict[Path, Entry] = {}
    for entry in entries:
        if entry.bcg_path and (other := owners.setdefault(entry.bcg_path.resolve(), entry)) is not entry:
            raise InputError(
                f"{entry.bcg_path} is the bed sensor of both {other.record} and {entry.record}. "
                "Correct bcg_file in subjects.csv."
            )
    return [entry for entry in entries if not owners or entry.path.resolve() not in owners]
