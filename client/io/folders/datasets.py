"""Recognising public data sets as they are downloaded, and whose nights they hold."""

import io
import re
import struct
from collections.abc import Callable, Sequence
from pathlib import Path

import xlrd
from xlrd.compdoc import CompDocError

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.core.traits import SEXES, Traits
from fedapnea.shared.storage.text import read_text

APNEA_ECG_TABLE = "additional-information.txt"

_LONGEST_HEADER = 10_000
_APNEA_ECG_ROW = re.compile(
    r"^([abcx]\d\d)(?:\s+[\d.]+){6}\s+(\d+\.?\d*)\s+(\d+\s+[MF]\s+\d+\s+\d+)\s*$", re.MULTILINE
)
_AGE_AND_SEX = re.compile(r"^#?[ \t]*(\d\d)[ \t]+([MF])\b", re.MULTILINE)
_STORED_TWICE = (("c05", "c06"), ("x22", "x35"), ("x33", "x34"))  # One night each, under other measurements.
_EXTRA_CHANNELS = re.compile(r"[abc]\d\de?r\.hea|ucddb\d{3}_lifecard\.edf", re.IGNORECASE)


def is_extra_channels(path: Path) -> bool:
    """Say whether a file is only more channels of a night that has a file of its own."""
    return bool(_EXTRA_CHANNELS.fullmatch(path.name))


def describe(folder: Path, recordings: Sequence[Path]) -> list[Entry]:
    """Return an entry for each recording of one folder. Outside known sets, a night is its own person."""
    known = {entry.path: entry for recognise in DATASETS for entry in recognise(folder, recordings)}
    name = folder.resolve().name
    return [known.get(path) or Entry(path.stem, path, path.stem, name) for path in recordings]


def dataset_warnings(path: Path) -> tuple[str, ...]:
    if _is_apnea_ecg(path) and not path.with_name(APNEA_ECG_TABLE).exists():
        return (f"{APNEA_ECG_TABLE} is missing, so Apnea-ECG's nights cannot be grouped by person.",)
    return ()


def _is_apnea_ecg(path: Path) -> bool:
    signs = (path.with_suffix(".apn"), path.with_name(APNEA_ECG_TABLE), path.with_name("event-2-answers"))
    return bool(re.fullmatch(r"[abcx]\d\d\.hea", path.name)) and any(sign.exists() for sign in signs)


def _apnea_ecg(folder: Path, recordings: Sequence[Path]) -> list[Entry]:
    """Nights with the same age, sex, height and weight are one person's, who is named after the first."""
    nights = [path for path in recordings if _is_apnea_ecg(path)]
    table = folder / APNEA_ECG_TABLE
    rows = _APNEA_ECG_ROW.findall(read_text(table)) if nights and table.exists() else []
    ahi = {record: float(value) for record, value, _ in rows}
    if table.exists() and (unlisted := [path.stem for path in nights if path.stem not in ahi]):
        raise InputError(f"{table} has no row for {unlisted[0]}. Download it again.")

    bodies = {path.stem: path.stem for path in nights} | {row[0]: " ".join(row[2].split()) for row in rows}
    for first, second in _STORED_TWICE:
        if first in bodies and second in bodies:
            bodies = {
                record: bodies[first] if body == bodies[second] else body for record, body in bodies.items()
            }
    person = {body: record for record, body in sorted(bodies.items(), reverse=True)}
    return [
        Entry(
            path.stem,
            path,
            f"apnea-ecg-{person[bodies[path.stem]]}",
            "apnea-ecg",
            ahi=ahi.get(path.stem),
            traits=_traits(bodies[path.stem]),
        )
        for path in nights
    ]


def _traits(text: str) -> Traits:
    """Apnea-ECG's table and MIT-BIH's headers both write them as `51 M`."""
    found = _AGE_AND_SEX.search(text)
    return Traits(float(found[1]), SEXES[found[2].lower()]) if found else Traits()


def _header_traits(path: Path) -> Traits:
    try:
        with path.open(encoding="latin-1") as header:
            return _traits(header.read(_LONGEST_HEADER))
    except OSError:  # The recording is still listed, and reading it says what is wrong.
        return Traits()


def _slpdb(folder: Path, recordings: Sequence[Path]) -> list[Entry]:
    """slp01a and slp01b are parts of one person's night."""
    return [
        Entry(path.stem, path, name[1], "slpdb", traits=_header_traits(path))
        for path in recordings
        if (name := re.fullmatch(r"(slp\d\d)[abx]?\.hea", path.name))
    ]


def _ucddb(folder: Path, recordings: Sequence[Path]) -> list[Entry]:
    nights = [path for path in recordings if re.fullmatch(r"ucddb\d{3}", path.stem)]
    details = folder / "SubjectDetails.xls"
    ahi = _read_ucddb_ahi(details) if nights and details.exists() else {}
    return [Entry(path.stem, path, path.stem, "ucddb", ahi=ahi.get(path.stem)) for path in nights]


def _hugcdn(folder: Path, recordings: Sequence[Path]) -> list[Entry]:
    """APN026 repeats the intervals of APN016, so the two must never be on both sides of a split."""
    return [
        Entry(path.stem, path, "apn016" if name == "apn026" else name, "hugcdn")
        for path in recordings
        if re.fullmatch(r"(apn|con)0[0-4]\d", name := path.stem.lower()) and _is_hugcdn(path)
    ]


def _is_hugcdn(path: Path) -> bool:
    """Another study may number its controls so too, so a folder's name must agree."""
    folders = path.absolute().parents[:2]
    return (path.suffix, folders[0].name) == (".mat", "RR") or any(
        "hugcdn" in folder.name.lower() for folder in folders
    )


def _shhs(folder: Path, recordings: Sequence[Path]) -> list[Entry]:
    """shhs1-200001 and shhs2-200001 are one person's two visits."""
    return [
        Entry(path.stem, path, f"shhs-{name[1]}", "shhs")
        for path in recordings
        if (name := re.fullmatch(r"shhs[12]-(\d{6})", path.stem))
    ]


def _read_ucddb_ahi(path: Path) -> dict[str, float]:
    try:
        # xlrd remarks on old workbooks on stdout, which may be carrying JSON.
        book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO())
        sheet = book.sheet_by_index(0)
        header = [str(cell).strip() for cell in sheet.row_values(0)]
        studies, ahis = (sheet.col_values(header.index(name), 1) for name in ("Study Number", "PSG AHI"))
        rows = zip(studies, ahis, strict=True)
        return {str(study).strip().lower(): ahi for study, ahi in rows if isinstance(ahi, float)}
    except (xlrd.XLRDError, CompDocError, struct.error, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is not UCDDB's table of Study Number and PSG AHI. Download it again, or remove it."
        ) from error


DATASETS: tuple[Callable[[Path, Sequence[Path]], list[Entry]], ...] = (
    _apnea_ecg,
    _slpdb,
    _ucddb,
    _hugcdn,
    _shhs,
)
