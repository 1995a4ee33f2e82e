"""reading.toml: what a data folder's owner says about its files, for every command and for a site."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from fedapnea.client.io.references.vocabulary import MEANINGS, Meaning, fold
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.storage.text import read_toml

SETTINGS_FILE = "reading.toml"
COLUMN_ROLES = ("start", "duration", "end", "type", "ignore")

_KEYS = {"format": int, "rr": str, "beat_detector": str, "scored": bool, "events": dict, "columns": dict}


@dataclass(frozen=True)
class ReadingSettings:
    path: Path | None = None
    rr: str | None = None
    beat_detector: str | None = None
    scored: bool = False
    """Every export was scored for apnea, so one without events is a night without any."""
    events: Mapping[str, Meaning] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    """The role of each column of an event table. Both tables are keyed by folded names."""

    def fill(self, channels: Channels) -> Channels:
        """Return the options with these settings where no flag was given."""
        detector = channels.beat_detector or self.beat_detector
        return replace(channels, rr=channels.rr or self.rr, beat_detector=detector)


def find_settings(folder: Path) -> ReadingSettings:
    """Read the nearest reading.toml, in this folder or above it."""
    for place in (folder.absolute(), *folder.absolute().parents):
        if os.access(path := place / SETTINGS_FILE, os.F_OK):
            return _read(path)
    return ReadingSettings()


def _read(path: Path) -> ReadingSettings:
    values = read_toml(path)
    for key, value in values.items():
        if key not in _KEYS:
            raise InputError(f"{path} has no setting {key!r}. Use: {', '.join(_KEYS)}.")
        if not isinstance(value, _KEYS[key]):
            kind = {int: "a number", str: "text in quotes", bool: "true or false", dict: f"a table, [{key}]"}
            raise InputError(f"{path}: {key} must be {kind[_KEYS[key]]}.")
    if values.get("format", 1) != 1:
        raise InputError(
            f"{path} is in format {values['format']}, and this version reads 1. Upgrade fedapnea."
        )
    events = _table(path, values.get("events"), tuple(MEANINGS))
    return ReadingSettings(
        path,
        rr=str(values.get("rr", "")) or None,
        beat_detector=str(values.get("beat_detector", "")) or None,
        scored=bool(values.get("scored")),
        events={name: MEANINGS[word] for name, word in events.items()},
        columns=_table(path, values.get("columns"), COLUMN_ROLES),
    )


def _table(path: Path, table: object, choices: tuple[str, ...]) -> dict[str, str]:
    folded: dict[str, str] = {}
    for name, value in table.items() if isinstance(table, dict) else ():
        word = str(value).casefold()
        if word not in choices:
            raise InputError(f'{path}: write "{name}" in quotes, and set it to one of: {", ".join(choices)}.')
        if folded.setdefault(fold(name), word) != word:
            raise InputError(f"{path} gives {name!r} two meanings. Keep one.")
    return folded
