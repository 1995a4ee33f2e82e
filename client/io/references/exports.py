"""The rows of an event table, as scoring programs save it: below a title, with units, or without a header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import dropwhile
from pathlib import Path

from fedapnea.client.io.clock import is_clock
from fedapnea.client.io.references.vocabulary import fold
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.text import DELIMITERS, Row, find_header, make_rows, split_lines

_UNIT = (
    r"( (in )?(?P<unit>s|secs?|sek|seg|seconds?|secondes|sekunden|ms|msec|milliseconds|min|minutes"
    r"|h?h? ?mm ss( \w+)?))?"
)
_TIME = r"(time|zeit|tijd|tid|heure|hora|ora|orario)"
_STARTS = r"start|onset|begin|beginning|beginn|anfangs?|debut|inicio|inizio"
_ENDS = r"end|stop|offset|ende|fin|final|fim|fine|einde?|slutt?"
_ROLES = {  # For each role, the first pattern that some column fits wins.
    "start": (
        "clock time|elapsed( time)?",
        rf"(event )?({_TIME} (de |di )?)?({_STARTS})( ?(date ?)?{_TIME})?",
        rf"{_TIME}|uhrzeit|temps|tiempo|time ?stamp|date ?time",
    ),
    "duration": ("(event )?(duration|dur|duree|dauer|duracion|duracao|durata|duur|varaktighet|varighed)",),
    "end": (rf"(event )?({_TIME} (de |di )?)?({_ENDS})( ?(date ?)?{_TIME})?",),
}
_TYPES = re.compile(
    r"(event|trial|annotation)s? ?(type|name|concept|label)?|type|description|label|name|category|class"
    r"|evenements?|ereignis(se|typ)?|typ|eventos?|tipo|gebeurtenis|handelse"
)
_CLOCK_SPAN = re.compile(r"(.*?\d:\d\d:\d\d(?:[.,]\d+)?(?: ?[AP]M)?) ?- ?(\d.*)", re.IGNORECASE)
_UNIT_CELL = re.compile(r"\[.*\]|\(?(m?s|sec|min|hh:mm:ss|-)?\)?")
_MINUTES = re.compile(r"\d{1,2}:\d\d([.,]\d+)?")


@dataclass(frozen=True)
class EventTable:
    path: Path
    rows: list[Row]
    roles: dict[str, str]
    """The column that has the start, and those that have the duration and the end."""
    others: list[str] = field(default_factory=list)
    """The remaining columns, less those that the user said to ignore."""
    types: list[str] = field(default_factory=list)
    """Those of them that are called the type."""
    of_day: bool = False
    """The program that wrote it gives times of day."""
    scored: bool = False
    """Its title says that it lists the respiratory events, even if there are none."""


def stated_unit(column: str) -> str:
    found = re.search(rf"{_UNIT}$", fold(column))
    return found["unit"] or "" if found else ""


def parse_table(path: Path, text: str, columns: Mapping[str, str]) -> EventTable | None:
    """Return None if the text is no table of events. `columns` has the roles that the user gave."""
    program = re.match(r"\W*(Signal ID|RemLogic|Somnologica)", text, re.IGNORECASE)
    is_domino = bool(re.match(r"\W*Signal ID", text))
    is_flow = bool(re.match(r"\W*Signal ID\W*Flow", text))

    def is_header(names: Sequence[str]) -> bool:
        roles = _roles(names, columns)
        return "start" in roles and (len(roles) > 1 or any(map(_is_about_sleep, names)))

    found = find_header(path, text, is_header)
    if found is None:
        return _domino(path, text, is_flow) if is_domino else _headerless(path, text)
    header, lines, delimiter = found
    title = "\n".join(text.split("\n")[: lines[0][0] - 2]) if lines else text
    header = [name or f"column_{at}" for at, name in enumerate(header, 1)]
    if lines and all(map(_UNIT_CELL.fullmatch, lines[0][1])):  # Noxturnal has a row of units.
        units = [fold(cell) for cell in lines.pop(0)[1]] + [""] * len(header)
        header = [
            f"{n}_{unit}" if unit in ("ms", "min") else n for n, unit in zip(header, units, strict=False)
        ]
    roles = _roles(header, columns)
    others = [name for name in header if name not in roles.values() and columns.get(fold(name)) != "ignore"]
    if stated := [name for name in others if columns.get(fold(name)) == "type"]:
        others = stated
    types = stated or [name for name in others if _TYPES.fullmatch(fold(name))]
    overflows = any(any(row[len(header) :]) for _, row in lines)
    if header[-1] in types:  # Free text in the last column may hold the delimiter.
        last = len(header) - 1
        lines = [(at, [*row[:last], ", ".join(filter(None, row[last:]))][: len(row)]) for at, row in lines]
    elif set(header[:3]) - set(types) == {roles["start"], roles.get("end")} and overflows:
        # Decimal commas have split the measurements that follow the first three columns.
        header, lines, roles = header[:3], [(at, row[:3]) for at, row in lines], roles | {"duration": ""}
        others = types = [name for name in types if name in header]
    scored = is_flow or bool(program and re.search(r"^(APNEA|HYPOPNEA)\b", title, re.MULTILINE))
    rows = make_rows(path, header, lines, delimiter)
    return EventTable(path, rows, roles, others, types, of_day=bool(program), scored=scored)


def _is_about_sleep(name: str) -> bool:
    return bool(re.fullmatch(r"(sleep ?)?stage|schlafstadium|event", fold(name)))


def _roles(header: Sequence[str], columns: Mapping[str, str]) -> dict[str, str]:
    roles = {}
    names = {name: fold(name) for name in sorted(header)}
    for role, patterns in _ROLES.items():
        found = [name for name, key in names.items() if columns.get(key) == role]
        for pattern in patterns:
            fitting = [
                n
                for n, key in names.items()
                if key not in columns and re.fullmatch(f"({pattern}){_UNIT}", key)
            ]
            found += sorted(fitting, key=lambda name: stated_unit(name) != "s")
        if found:
            roles[role] = found[0]
    return roles


def _domino(path: Path, text: str, is_flow: bool) -> EventTable:
    """SOMNOmedics: `START-END; seconds; name` for events, and `START; stage` for the sleep profile."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        time, *rest = (cell.strip(' "') for cell in re.split(r"[;\t]", line))
        if span := _CLOCK_SPAN.fullmatch(time):
            cells = {"start": span[1], "end": span[2], "type": "".join(rest[1:2])}
        elif time[:1].isdecimal() and is_flow:
            raise InputError(f"{path}, line {number}: expected an event's start and end. Export it again.")
        elif time[:1].isdecimal():
            stage = "".join(rest[:1])
            is_artefact = fold(stage) in ("a", "artefact", "artifact", "artefakt", "movement", "bewegung")
            cells = {"start": time, "end": "", "type": "Unscored" if is_artefact else stage}
        else:
            continue
        rows.append(Row(path, number, cells, ","))
    roles = {"start": "start", "end": "end"}
    return EventTable(path, rows, roles, ["type"], ["type"], of_day=True, scored=is_flow)


def _headerless(path: Path, text: str) -> EventTable | None:
    """Compumedics Profusion: a time, and somewhere after it a duration such as 0:15.2."""
    for delimiter in DELIMITERS:
        lines = list(
            dropwhile(lambda line: not any(map(is_clock, line[1])), split_lines(path, text, delimiter))
        )
        if not lines:
            continue
        width = max(len(cells) for _, cells in lines)
        columns = [[row[at] if at < len(row) else "" for _, row in lines] for at in range(width)]
        lengths = [at for at, cells in enumerate(columns) if all(map(_MINUTES.fullmatch, cells))]
        times = [at for at, cells in enumerate(columns) if all(map(is_clock, cells)) and at not in lengths]
        if len(times) == len(lengths) == 1:
            header = [f"column_{at}" for at in range(1, width + 1)]
            roles = {"start": header[times[0]], "duration": header[lengths[0]]}
            others = [name for name in header if name not in roles.values()]
            return EventTable(path, make_rows(path, header, lines, delimiter), roles, others)
    return None
