"""The text layout of the breath-hold data set (Mendeley 10.17632/9fmfn6kfn7): flag, 12 forces, ECG."""

import io
import re
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from fedapnea.client.io.channels import Channel, choose_signals
from fedapnea.client.io.folders.subjects import read_subjects, subjects_file
from fedapnea.client.io.formats import Contents, delimited
from fedapnea.client.io.references.scoring import score_events
from fedapnea.client.io.references.tables import EVENTS_SUFFIX, MINUTES_SUFFIX
from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Channels, Recording
from fedapnea.shared.storage.text import decode, read_text

FS = 1000.0
HOLD_S = 30.0
MAX_BYTES = 256 * 2**20  # About an hour; the protocols last 12 minutes at most.

_CHANNELS = (*(f"BCG{number}" for number in range(1, 13)), "ECG")
_COLUMNS = 1 + len(_CHANNELS)
_NUMERIC_LINE = re.compile(r"^[\t; ]*[-+.,\d]+[\t; ]+[-+.,\d]", re.M)
_ROW = re.compile(rf"^ *[01](?:[.,]0*)?(?:[\t; ]+[-+.,\deE]+){{{len(_CHANNELS)}}}[\t; ]*\r?$", re.M)


@dataclass(frozen=True)
class _Protocol:
    holds_s: tuple[int, ...]
    movement: Events
    longest_s: float

    @property
    def shortest_s(self) -> float:
        return self.holds_s[-1] + HOLD_S


_PROTOCOLS = {
    "V1": _Protocol((60, 120, 180, 240, 480, 540, 600, 660), Events.of(300, 180), longest_s=840),
    "V2": _Protocol((60, 150, 240, 330), Events.of(), longest_s=480),
}


def locate(path: Path) -> Path | None:
    if path.suffix.lower() != ".txt":
        return None
    if not path.exists():
        return path if path.stem.isdecimal() else None
    with path.open("rb") as file:
        if _ROW.search(decode(file.read(4096)).replace("\r", "\n")):
            return path
    # A file that is named as in the data set, and is no other kind of night, is a broken one of ours.
    return path if path.stem.isdecimal() and not delimited.holds_a_recording(path, Channels()) else None


def load(path: Path, channels: Channels) -> Contents:
    table = _table(path)
    duration_s = table.shape[1] / FS
    available = [Channel(name, FS, table.shape[1]) for name in _CHANNELS]
    ecg, bcg, _ = choose_signals(path, available, channels, partial(_load_samples, path.absolute()))

    files, warnings = [path], []
    if stated := _stated_protocol(path):
        files.append(stated[0])
        protocol = _PROTOCOLS.get(stated[1])
    elif any(path.with_suffix(suffix).exists() for suffix in (EVENTS_SUFFIX, MINUTES_SUFFIX)):
        protocol = None
    else:
        name = next((n for n, p in _PROTOCOLS.items() if p.shortest_s <= duration_s <= p.longest_s), "")
        protocol = _PROTOCOLS.get(name)
        finding = f"suggests breath-hold protocol {name}" if name else "fits no breath-hold protocol"
        warnings.append(
            f"Its length of {duration_s:.0f} s {finding}. State the protocol in a protocol column of "
            f"subjects.csv, or the breath holds in {path.stem}{EVENTS_SUFFIX}."
        )

    reference, movement = None, Events.of()
    if protocol:
        scoring = score_events(path, Events.of(protocol.holds_s, HOLD_S), duration_s)
        reference, movement = scoring.reference, protocol.movement
        warnings += scoring.warnings
    recording = Recording(
        path.stem,
        duration_s,
        ecg=ecg,
        bcg=bcg,
        reference=reference,
        invalid=movement.union(Events.from_mask(table[0] != 0, FS)),
        files=tuple(files),
        warnings=tuple(warnings),
    )
    return Contents(recording, annotation_fs=FS, unscored=movement)


def _stated_protocol(path: Path) -> tuple[Path, str] | None:
    file = subjects_file(path.parent)
    row = read_subjects(file).row_for(path) if file else None
    if file is None or row is None or row.is_blank("protocol"):
        return None
    name = row.text("protocol").upper()
    if name not in {*_PROTOCOLS, "NONE"}:
        raise row.error("protocol", f"is unknown. Choose from: {', '.join(_PROTOCOLS)}, none")
    return file, name


def _load_samples(path: Path, indices: tuple[int, ...], start: int, stop: int) -> Float32Array:
    return _table(path)[[index + 1 for index in indices], start:stop]


def _table(path: Path) -> Float32Array:
    status = path.stat()
    return _parse(path.absolute(), status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=2)  # Text cannot be read from the middle, and a whole cohort should not stay in memory.
def _parse(path: Path, *_version: int) -> Float32Array:
    """Return the file as (column, time)."""
    text = read_text(path, MAX_BYTES)
    first = _NUMERIC_LINE.search(text, 0, 4096)  # Skips a title, but never a damaged row.
    if first is None or not _ROW.search(text, 0, 4096):
        raise InputError(
            f"{path} is not in the breath-hold layout: {_COLUMNS} tab-separated numbers a line (a flag of "
            "0 or 1, 12 forces, the ECG). Export it again, or move it out of the data folder."
        )
    body = text[first.start() :]
    if "," in body and ("." in body or not re.search(r",(?!\d{3}\b)", body)):
        raise InputError(f"{path} has commas that may mark thousands. Save it with decimal points only.")
    body = body.replace(",", ".").replace(";", " ")
    try:
        table = np.loadtxt(io.BytesIO(body.encode()), dtype=np.float32, comments=None, ndmin=2).T
    except ValueError:
        table = None
    if table is None or not np.isin(table[0], (0, 1)).all():
        line = text.count("\n", 0, first.start()) + _first_bad_line(body)
        raise InputError(
            f"{path}, line {line}: expected a flag of 0 or 1 and {len(_CHANNELS)} numbers. "
            "If the file is cut off, copy or download it again."
        )
    table[np.isinf(table)] = np.nan
    return table


def _first_bad_line(body: str) -> int:
    for number, line in enumerate(body.split("\n"), 1):
        try:
            values = [float(cell) for cell in line.split()]
        except ValueError:
            return number
        if values and (len(values) != _COLUMNS or values[0] not in (0, 1)):
            return number
    return 1
