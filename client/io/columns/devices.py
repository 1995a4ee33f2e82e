"""Text exports whose header has a form of its own. Each function returns None for another's file."""

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from fedapnea.client.io.clock import clock_seconds, is_clock
from fedapnea.client.io.columns.table import LONGEST_LINE, NUMBER, TableLayout, split_line
from fedapnea.client.io.limits import check_channel_count
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.text import open_text

_DECIMAL = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_UNITS_S = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "usec": 1e-6, "min": 60.0}
_RATE_LINE = re.compile(
    rf"^\W*(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|fs|abtast\w+|messrate)(?: ?[(\[]hz[)\]])?"
    rf"[ \t:=,;\"]+{_DECIMAL} ?(?:hz|hertz)?\W*$",
    re.IGNORECASE | re.MULTILINE,
)
_WATCH_UNIT = re.compile(r'[^,;\t]+[,;\t] ?"?[uµμ]V"?[,;\s]*')
_LONGEST_HRM_HEADER = 5000


def stated_rate(title: Sequence[str]) -> float | None:
    """Return the rate in a line such as `Sampling rate: 250 Hz`, if the title has just one."""
    rates = set(_RATE_LINE.findall("\n".join(title)))
    return _number(rates.pop()) if len(rates) == 1 else None


def _opensignals(path: Path, head: Sequence[str]) -> TableLayout | None:
    if not head[0].startswith("# OpenSignals"):
        return None
    try:
        devices = sorted(json.loads(head[1].lstrip("# ")).values(), key=lambda d: d.get("position", 0))
        labels = [str(label) for device in devices for label in device["column"]]
        names = []
        for device in devices:
            sensors = dict(zip(device.get("label", ()), device.get("sensor", ()), strict=False))
            names += [str(c if sensors.get(c, "RAW") == "RAW" else sensors[c]) for c in device["column"]]
        fs = float(devices[0]["sampling rate"])
        clock = re.fullmatch(r"(\d\d?):(\d\d?):(\d\d?(?:\.\d+)?)", str(devices[0].get("time")))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise InputError(
            f"{path} has an OpenSignals header without its columns or sampling rate. Export it again."
        ) from error
    above = next((at for at, line in enumerate(head) if not line.startswith("#")), len(head))
    return replace(
        _layout(path, head, above, "\t", names, labels),
        fs=fs,
        start_clock_s=3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) if clock else None,
        counter=0 if labels[:1] == ["nSeq"] else None,
    )


def _labchart(path: Path, head: Sequence[str]) -> TableLayout | None:
    interval = re.match(rf"Interval=([\t,;]) *{_DECIMAL} ?(\w+)", head[0], re.IGNORECASE)
    if not interval or interval[3] not in _UNITS_S:
        return None
    delimiter = interval[1]
    above = next((at for at, line in enumerate(head) if not re.match(r"\w+=", line)), len(head))
    fields = {cells[0]: cells[1:] for cells in (split_line(line, delimiter) for line in head[:above])}
    names = [name for name in fields.get("ChannelTitle=", ()) if name]
    row = split_line("".join(head[above : above + 1]).partition("#")[0], delimiter)
    spare = len([cell for cell in row if cell]) - len(names)
    layout = _layout(path, head, above, delimiter, ["time_s", "day"][: max(spare, 0)] + names)
    start = "".join(fields.get("ExcelDateTime=", ())[-1:])
    from_start = is_clock(start) and spare > 0 and not row[0].strip("0.,")
    return replace(
        layout,
        first_row=tuple(row),
        fs=_rate(interval[2], interval[3]),
        start_clock_s=clock_seconds(start) if from_start else None,
        comment="#",
    )


def _biopac(path: Path, head: Sequence[str]) -> TableLayout | None:
    found = re.search(rf"^{_DECIMAL} ?(\w+)/sample.*\n(\d{{1,3}}) channels?", "".join(head[:8]), re.MULTILINE)
    if not found or found[2] not in _UNITS_S:
        return None
    count, first = int(found[3]), found.string[: found.end()].count("\n") + 1
    above = first + 2 * count
    names = [line.strip().rstrip(",") for line in head[first:above:2]]
    delimiter = next((mark for mark in "\t;," if mark in "".join(head[above : above + 1])), "\t")
    rows = [split_line(line, delimiter) for line in head[above : above + 2]] + [[], []]
    labels = [cell for cell in rows[0] if cell]
    if any(label.startswith("CH") for label in labels):
        counts = [int(size[0]) for cell in rows[1] if (size := re.match(r"[0-9]{1,12}(?= samples|$)", cell))]
        has_counts = len(counts) == count and min(counts) > 1
        above += 1 + has_counts
        if has_counts:  # The slower channels end early, so the header's rate is not theirs.
            names = [
                n if size > max(counts) - 2 else f"{n} (lower rate)"
                for n, size in zip(names, counts, strict=False)
            ]
        times = [f"time ({labels[0].lower().replace('millisec', 'ms')})"] * (len(labels) > count)
    else:
        times, labels = ["time"] * (len(labels) > count), []
    start = re.search(r"^Recording on: (.*)", found.string, re.MULTILINE)
    return replace(
        _layout(path, head, above, delimiter, times + names, labels),
        fs=_rate(found[1], found[2]),
        start_clock_s=clock_seconds(start[1]) if start and is_clock(start[1]) else None,
    )


def _apple_watch(path: Path, head: Sequence[str]) -> TableLayout | None:
    """The header is in the watch's language, but always gives hertz and ends with the unit."""
    above = next((at + 1 for at, line in enumerate(head[:30]) if _WATCH_UNIT.fullmatch(line)), 0)
    title = "".join(head[:above])
    rate = re.search(
        rf"[,;\t] ?\"?{_DECIMAL}\s?(hert?z|hz|hercios|ヘルツ|赫兹|赫茲|герц)", title, re.IGNORECASE
    )
    values = {at: cell for at, line in enumerate(head) if at >= above and (cell := line.strip('",;\t \n'))}
    is_named = re.search(r"^\"?(Unit|Einheit|Eenheid|Enhe[dt])\w*\"?[,;\t]", title, re.MULTILINE)
    if not (rate or is_named) or not values or not all(map(NUMBER.fullmatch, values.values())):
        return None
    delimiter = "," if any("." in cell for cell in values.values()) else ";"
    return replace(
        _layout(path, head, min(values), delimiter, ["ECG"]), fs=_number(rate[1]) if rate else None
    )


def _biosppy(path: Path, head: Sequence[str]) -> TableLayout | None:
    above = next((at for at, line in enumerate(head) if not line.startswith("#")), 0)
    labels = re.search(r"^# ?Labels:= *(.+)", "".join(head[:above]), re.MULTILINE)
    if not labels:
        return None
    return replace(
        _layout(path, head, above, "\t", labels[1].strip().split("\t")), fs=stated_rate(head[:above])
    )


def _empatica(path: Path, head: Sequence[str]) -> TableLayout | None:
    """The first line has the session's start. In every file but IBI.csv the second has a rate."""
    start = r"(\d{10}(\.\d+)?|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d)"
    if found := re.fullmatch(r'[" ]*\d[\d.,:E+ -]{8,30}?"?([,;\t])[" ]*IBI[",;\s]*', head[0]):
        return _layout(path, head, 1, found[1], ["time_s", "IBI (s)"])
    if re.fullmatch(rf"{start}\s+(1|4|32|64)\.0+\s*", "".join(head[:2])):
        raise InputError(f"{path} is an Empatica signal, which has no ECG. Use the IBI.csv of its session.")
    return None


def _polar_hrm(path: Path, head: Sequence[str]) -> TableLayout | None:
    if head[0].strip() != "[Params]":
        return None
    with open_text(path) as file:
        lines = list(islice(iter(lambda: file.readline(LONGEST_LINE), ""), _LONGEST_HRM_HEADER))
    fields = {key: value.strip() for key, _, value in (line.strip().partition("=") for line in lines)}
    if fields.get("Interval") != "238":  # Polar's code for beat-to-beat data.
        raise InputError(
            f"{path} holds average heart rates, not single beats. Record with RR data turned on."
        )
    above = next((at + 1 for at, line in enumerate(lines) if line.strip() == "[HRData]"), len(lines))
    start = fields.get("StartTime", "")
    layout = _layout(path, lines, above, "\t", ["RR (ms)"])
    return replace(layout, start_clock_s=clock_seconds(start) if is_clock(start) else None)


def _scoring_export(path: Path, head: Sequence[str]) -> TableLayout | None:
    if head[0].startswith(("Signal ID:", "RemLogic Event Export")):
        raise InputError(f"{path} is a scoring program's analysis, not a recording. Name the EDF beside it.")
    return None


def _layout(
    path: Path,
    head: Sequence[str],
    above: int,
    delimiter: str,
    names: Sequence[str],
    labels: Sequence[str] = (),
) -> TableLayout:
    check_channel_count(path, len(names))
    rows = [split_line(line, delimiter) for line in head[above:] if line.strip()]
    if not rows or not names:
        raise InputError(f"{path} has a header and no samples. Export it again.")
    commas = any("," in cell and NUMBER.fullmatch(cell) for row in rows for cell in row)
    aliases = {f"column {at}": name for at, name in enumerate(names, 1)}
    aliases |= {label.casefold(): name for label, name in zip(labels, names, strict=False)}
    mark = "," if commas and delimiter != "," else "."
    return TableLayout(path, delimiter, mark, tuple(names), tuple(rows[0]), above, aliases=aliases)


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _rate(interval: str, unit: str) -> float:
    step_s = _number(interval) * _UNITS_S[unit]
    return round(1 / step_s, 6) if step_s > 1e-9 else 0.0


DEVICES: tuple[Callable[[Path, Sequence[str]], TableLayout | None], ...] = (
    _opensignals,
    _labchart,
    _biopac,
    _apple_watch,
    _biosppy,
    _empatica,
    _polar_hrm,
    _scoring_export,
)
