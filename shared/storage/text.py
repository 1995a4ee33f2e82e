"""Reading text, settings and small tables as people and their spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from fedapnea.shared.core.errors import InputError

MAX_TABLE_BYTES = 16 * 2**20
DELIMITERS = ",;\t|"
NO_VALUE = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "null"})

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16's mark, which is its first half.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_AS_CP1252 = "fedapnea-cp1252"
_SNIFFED_BYTES = 200
_MAX_TITLE_LINES = 200
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def decode(raw: bytes) -> str:
    """Decode what a byte-order mark declares, or else UTF-16, UTF-8 or Windows' Western code page."""
    return raw.decode(*_codec(raw[:_SNIFFED_BYTES]))


def open_text(path: Path) -> TextIO:
    """Open a file that is too large to decode at once. It reads as `decode` would, with Unix line ends."""
    with path.open("rb") as file:
        encoding, errors = _codec(file.read(_SNIFFED_BYTES))
    return path.open(encoding=encoding, errors=errors)


def _codec(start: bytes) -> tuple[str, str]:
    """Return the encoding of a text that starts so, and the handler for bytes that do not fit it."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding, "replace"
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 4:
            return encoding, "replace"
    return "utf-8-sig", _AS_CP1252


def _decode_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Go byte by byte, so that one line pasted from another program does not garble the rest."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_AS_CP1252, _decode_as_cp1252)


def read_text(path: Path, max_bytes: int = MAX_TABLE_BYTES) -> str:
    """Return a file's text with Unix line ends."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path} is over the limit of {max_bytes >> 20} MB. Is it the right file?")
        text = decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")  # DOS ends a file with Ctrl-Z.
    return unicodedata.normalize("NFC", text)


def read_toml(path: Path) -> dict[str, object]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write one setting a line, as rounds = 20 or out = "runs/a".'
        ) from error


@dataclass(frozen=True)
class Row:
    """A table's row, which knows where it is so that its errors can say so."""

    path: Path
    line: int
    cells: dict[str, str]
    decimal_mark: str

    def text(self, column: str) -> str:
        """Return a cell, or an empty string if the table has no such column."""
        return self.cells.get(column, "")

    def first_column(self, names: Sequence[str]) -> str:
        """Return the first of a column's possible names that the table has, or else the usual one."""
        return next((name for name in names if name in self.cells), names[0])

    def is_blank(self, column: str) -> bool:
        return self.text(column).casefold() in NO_VALUE

    def number(self, column: str) -> float:
        text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", self.text(column)).replace("\u2212", "-")
        mark = _decimal_mark_in(text) or self.decimal_mark
        if _MAYBE_THOUSANDS.fullmatch(text) and mark not in text:
            raise self.error(column, "could be a fraction or thousands. Save it without thousands marks")
        if _decimal_mark_in(text):
            text = text.replace("," if mark == "." else ".", "")
        text = text.replace(mark, ".")
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise self.error(column, "is not a number. Correct it, or delete the row")
        return float(text)

    def error(self, column: str, complaint: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {column} {self.text(column)!r} {complaint}.")


def read_table(path: Path, wanted: Sequence[str | tuple[str, ...]]) -> list[Row]:
    """Return the rows under the first line that names all `wanted` columns, in lower case with underscores.

    A tuple holds the names that one column may go by, the usual one first.
    """
    choices = [(names,) if isinstance(names, str) else names for names in wanted]
    columns = [names[0] for names in choices]
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty. Add a header with {' and '.join(columns)}, or remove the file.")
    if found := find_header(path, text, lambda header: all(set(names) & set(header) for names in choices)):
        return make_rows(path, *found)
    raise InputError(
        f"{path} has no header that names {' and '.join(columns)} (it starts {text.lstrip()[:40]!r}). "
        f"Its first line should be: {','.join(columns)}"
    )


def find_header(
    path: Path, text: str, is_header: Callable[[list[str]], bool]
) -> tuple[list[str], list[tuple[int, list[str]]], str] | None:
    """Return the first line that passes as the header, the numbered lines below it, and their delimiter."""
    for delimiter in DELIMITERS:
        lines = split_lines(path, text, delimiter)
        for line, cells in lines:
            header = [re.sub(r"\W+", "_", cell.casefold()).strip("_") for cell in cells]
            if is_header(header):
                return header, list(lines), delimiter
            if line > _MAX_TITLE_LINES:
                break
    return None


def split_lines(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Save it again as CSV.") from error


def make_rows(path: Path, header: list[str], lines: list[tuple[int, list[str]]], delimiter: str) -> list[Row]:
    if twice := sorted({name for name in header if name and header.count(name) > 1}):
        raise InputError(f"{path} has two columns named {twice[0]}. Delete or rename one.")
    width = len(header)
    marks = {_decimal_mark_in(cell) for _, cells in lines for cell in cells} - {""}
    mark = marks.pop() if len(marks) == 1 else ("," if delimiter == ";" else ".")
    rows = []
    for line, cells in lines:
        if any(cells[width:]) or any("\n" in cell and delimiter in cell for cell in cells):
            raise InputError(
                f"{path}, line {line}: the cells do not fit the header's {width} columns. "
                f"Look for a stray quote, or a {delimiter!r} inside a value."
            )
        rows.append(Row(path, line, dict.fromkeys(header, "") | dict(zip(header, cells, strict=False)), mark))
    return rows


def _decimal_mark_in(text: str) -> str:
    """Return the decimal mark of a number that leaves no doubt about it: 1,5 or 1,234.5, but not 1,234."""
    match = re.fullmatch(r"[+-]?(?:\d*|\d{1,3}(?:([.,])\d{3})+(?!\1))([.,])\d+(?:[eE][+-]?\d+)?", text)
    return match[2] if match and not _MAYBE_THOUSANDS.fullmatch(text) else ""
