"""Which column of an event table says what each row is."""

import re
from collections.abc import Sequence

from fedapnea.client.io.clock import is_clock
from fedapnea.client.io.formats import Contents
from fedapnea.client.io.references.annotations import meaning_of
from fedapnea.client.io.references.exports import EventTable
from fedapnea.client.io.references.vocabulary import Kind, Meaning, classify, fold
from fedapnea.client.io.settings import SETTINGS_FILE
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.hypnogram import Stage
from fedapnea.shared.storage.text import Row

Named = list[tuple[str, Meaning]]

LABELS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "wahr", "vrai", "ja", "oui"), True)
LABELS |= dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "falsch", "faux", "nein", "non"), False)

_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)? ?%?", re.IGNORECASE)
_CODE = re.compile(r"-?1?\d([.,]0)?")
_BOOKKEEPING = re.compile(
    r"(record|subject|patient|participant|night|file|scorer)( ?(id|name))?|(unnamed )?0|id|n|nr|no|index|row"
    r"|date|confidence|sample|(\w+ )?epoch\w*|(\w+ )?(desat\w*|s[pa]o2)( \w+)?"
)
_RESPIRATORY = (Kind.EVENT, Kind.BREATH_HOLD)


def name_rows(table: EventTable, contents: Contents) -> tuple[Named, list[str]]:
    """Return each row's name and meaning, and warnings. A row is an event only where a column says so."""
    cells = {
        column: ["" if row.is_blank(column) else row.text(column) for row in table.rows]
        for column in table.others
    }
    cells = {column: values for column, values in cells.items() if any(values)}
    binary = [c for c, values in cells.items() if all(v.casefold() in LABELS for v in values if v)]
    flags = [column for column in binary if meaning_of(column, contents, codes=True) in _RESPIRATORY]
    texts = {
        c: values for c, values in cells.items() if c in table.types or (c not in binary and _is_text(values))
    }
    stages = _stage_column(texts, contents)
    unused = [column for column in binary if column not in table.types and not _is_bookkeeping(column)]

    if column := _column_of_events(table, texts, contents):
        unused = [other for other in unused if other != column]
    elif flags:
        return [_name_flagged(row, flags) for row in table.rows], _unused(
            table, [c for c in unused if c not in flags]
        )
    else:
        column = next((name for name in table.types if name in texts), stages)
        if column and column not in table.types:  # Each event may carry the stage that it fell in.
            _check_nothing_is_unused(table, {c: v for c, v in texts.items() if _is_unfamiliar(v, contents)})
    if column is None:
        _check_nothing_is_unused(table, cells)
        empty = [f"The column {name} is empty, so every row counts as an apnea." for name in table.types]
        return [("", Kind.EVENT)] * len(table.rows), empty if table.rows else []

    named: Named = []
    for at, name in enumerate(cells[column]):
        name = name or (cells[stages][at] if stages else "")
        meaning = meaning_of(name, contents, codes=True)
        named.append((name, Kind.DOUBTFUL if not name and meaning is Kind.UNKNOWN else meaning))
    return named, _unused(table, unused)


def stage_column(table: EventTable, contents: Contents) -> list[Meaning] | None:
    """Return what a column of sleep stages says of each row, for a table that has a row for each epoch."""
    texts = {column: [row.text(column) for row in table.rows] for column in table.others}
    column = _stage_column(texts, contents)
    return [meaning_of(name, contents) for name in texts[column]] if column else None


def _is_text(values: Sequence[str]) -> bool:
    return any(value and not _NUMBER.fullmatch(value) and not is_clock(value) for value in values)


def _is_unfamiliar(values: Sequence[str], contents: Contents) -> bool:
    known = [meaning_of(value, contents) not in (Kind.UNKNOWN, Kind.DOUBTFUL) for value in values if value]
    return sum(known) <= len(known) / 2


def _is_bookkeeping(column: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(fold(column)))


def _stage_column(texts: dict[str, list[str]], contents: Contents) -> str | None:
    for column, values in sorted(texts.items()):
        known = [isinstance(meaning_of(value, contents), Stage) for value in values if value]
        if sum(known) > len(known) / 2 and {fold(value) for value in values} - {"r", "l", ""}:  # Not sides.
            return column
    return None


def _column_of_events(table: EventTable, texts: dict[str, list[str]], contents: Contents) -> str | None:
    """Trust full names before codes such as OA, and a column that is called the type before any other."""

    def rows_of(column: str, kinds: Sequence[Meaning], *, codes: bool = False) -> frozenset[int]:
        meanings = (meaning_of(name, contents, codes=codes) for name in texts[column])
        return frozenset(at for at, meaning in enumerate(meanings) if meaning in kinds)

    called = [column for column in sorted(texts) if column in table.types]
    found = (
        [column for column in called if rows_of(column, _RESPIRATORY)]
        or [column for column in called if rows_of(column, _RESPIRATORY, codes=True)]
        or [
            column
            for column in sorted(texts)
            if rows_of(column, _RESPIRATORY) and not _is_bookkeeping(column)
        ]
    )
    if not found:
        return None
    events = rows_of(found[0], _RESPIRATORY, codes=True)
    rivals = [column for column in found if rows_of(column, _RESPIRATORY, codes=True) != events]
    # A remark may name the apnea that an arousal follows.
    for column in texts:
        is_candidate = column in called or found[0] not in called or rows_of(column, _RESPIRATORY)
        if is_candidate and any(_is_other_event(texts[column][at], contents) for at in events):
            rivals.append(column)
    if rivals:
        raise InputError(
            f"{table.path}: the columns {found[0]} and {rivals[0]} disagree on which rows are apneas. "
            + _how_to_choose(found[0])
        )
    return found[0]


def _is_other_event(name: str, contents: Contents) -> bool:
    is_setting = re.search(r"supine|prone|left|right|position|spo2$|normal", fold(name))
    return meaning_of(name, contents) is Kind.OTHER and not is_setting


def _name_flagged(row: Row, flags: Sequence[str]) -> tuple[str, Meaning]:
    if raised := [column for column in flags if LABELS.get(row.text(column).casefold())]:
        return f"{raised[0]} = 1", Kind.EVENT
    if all(row.is_blank(column) for column in flags):
        return "no label", Kind.UNLABELLED
    return f"{flags[0]} = 0", Kind.SCORED


def _check_nothing_is_unused(table: EventTable, cells: dict[str, list[str]]) -> None:
    """Every row of a table without types is an event, so nothing in it may look like a type."""
    for column, values in cells.items():
        is_row_number = column == "column_1" and len(set(values)) == len(values) and not _is_text(values)
        has_codes = all(_CODE.fullmatch(value) for value in values if value) or "stage" in column
        names_other = any(classify(value) is Kind.OTHER for value in values[:1]) and column != "record"
        if (
            (_is_text(values) or has_codes)
            and not is_row_number
            and (names_other or not _is_bookkeeping(column))
        ):
            example = next(filter(None, values))
            raise InputError(
                f"{table.path} has no column of event types, and its column {column} (with {example[:40]!r}) "
                f"may say which rows are apneas. {_how_to_choose(column)}"
            )


def _unused(table: EventTable, columns: Sequence[str]) -> list[str]:
    return [
        f"The 0/1 column {column} is not used. If it marks rows that do not count, delete those; otherwise "
        f'write "{column}" = "ignore" under [columns] in {SETTINGS_FILE}.'
        for column in columns
    ]


def _how_to_choose(column: str) -> str:
    return f'Settle it under [columns] in {SETTINGS_FILE}, as "{column}" = "type" or "ignore".'
