"""`fedapnea inspect`."""

from __future__ import annotations

import sys
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

import typer

from fedapnea.flags import ChannelFlags
from fedapnea.options import Config, Json, Plugin, takes_flags
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import some_names
from fedapnea.shared.core.progress import no_progress
from fedapnea.terminal import print_json, print_table, show_progress, warn

if TYPE_CHECKING:
    from fedapnea.client.io.inspection import RecordingSummary

_HEADER = ("Record", "Person", "Length", "Signals", "Apnea minutes", "AHI")
_KINDS_HEADER = ("Event", "Count", "Counted", "Read as")
_NAMES_SHOWN = 5
_KINDS_SHOWN = 40


@takes_flags(only=("ecg", "bcg", "fs", "rr"))
def inspect(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A recording, or a folder of them.")],
    as_json: Json = False,
    plugin: Plugin = None,
    _config: Config = None,
    **flags: Unpack[ChannelFlags],
) -> None:
    """Say what a file or folder holds, and what is wrong with it.

    The exit code is 2 if any recording or reference cannot be read.

    \b
    Example:
      fedapnea inspect data/apnea-ecg
    """
    from fedapnea.api.arguments import as_channels
    from fedapnea.client.io.folders.skipped import describe_skipped
    from fedapnea.client.io.inspection import find_skipped, summarise

    watched = path.is_dir() and sys.stderr.isatty()  # In a log, progress would only bury the warnings.
    channels = as_channels(**flags)
    with show_progress() as progress:
        nights = summarise(path, channels, progress if watched else no_progress)
    readable = [night for night in nights if night.error is None]
    skipped = find_skipped(path, nights)
    if as_json:
        records = [asdict(night) for night in nights]
        print_json({**_totals(readable), "records": records, "skipped": [str(file) for file in skipped]})
    elif readable:
        print_table(_HEADER, [_row(night) for night in nights])
        _print_kinds(readable)
        totals = (f"{name.replace('_', ' ')}: {count:,}" for name, count in _totals(readable).items())
        typer.echo("\n" + ", ".join(totals).capitalize())
        _print_warnings(readable)
    if skipped and not as_json:
        warn(describe_skipped(path, skipped))
    errors = []
    for what, causes in (
        ("recordings", [night.error for night in nights if night.error]),
        ("references", [night.reference_error for night in nights if night.reference_error]),
    ):
        heading = f"{len(causes)} of {len(nights)} {what} cannot be read."
        errors += [heading, *causes] if causes and len(nights) > 1 else causes
    if errors:
        raise InputError("\n".join(errors))


def _totals(nights: Sequence[RecordingSummary]) -> dict[str, int]:
    return {
        "recordings": len(nights),
        "people": len({night.subject for night in nights}),
        "labelled_minutes": sum(night.labelled_minutes or 0 for night in nights),
        "apnea_minutes": sum(night.apnea_minutes or 0 for night in nights),
    }


def _row(night: RecordingSummary) -> tuple[str, ...]:
    person = f"{night.subject} at {night.site}" if night.site else night.subject
    if night.duration_s is None:
        return (night.record, person, "", "cannot be read", "", "")
    apart = f" in its own file of {_length(night.bcg_duration_s)}" if night.bcg_duration_s else ""
    signals = (
        night.ecg_channel is not None and f"{night.ecg_channel} {night.ecg_fs:g} Hz",
        night.beats and f"{night.beats:,} beats",
        night.bcg_channels and f"{len(night.bcg_channels)} BCG {night.bcg_fs:g} Hz{apart}",
        night.invalid_s and f"{night.invalid_s:,.0f} s invalid",
        night.sleep_s is not None and f"{_length(night.sleep_s)} asleep",
        night.simulated and "simulated",
    )
    scored = night.labelled_minutes is not None
    return (
        night.record,
        person,
        _length(night.duration_s),
        ", ".join(str(part) for part in signals if part),
        f"{night.apnea_minutes} of {night.labelled_minutes}" if scored else "no reference",
        "" if night.ahi is None else f"{night.ahi:g}",
    )


def _length(duration_s: float) -> str:
    minutes, seconds = divmod(round(duration_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _print_kinds(nights: Sequence[RecordingSummary]) -> None:
    """Show every name that the scorers used: first what counted, then what may deserve to."""
    counts = Counter[tuple[str, bool, str]]()
    for kind in (kind for night in nights for kind in night.event_kinds):
        counts[kind.name, kind.counted, kind.meaning] += kind.count
    kinds = sorted(counts, key=lambda kind: (not kind[1], "respiratory" not in kind[2], -counts[kind], kind))
    rows = [
        (
            _printable(name) or "(no name)",
            f"{counts[name, counted, meaning]:,}",
            "yes" if counted else "no",
            meaning,
        )
        for name, counted, meaning in kinds
    ]
    if rows:
        typer.echo()
        print_table(_KINDS_HEADER, rows[:_KINDS_SHOWN])
    if len(rows) > _KINDS_SHOWN:
        typer.echo(f"--json lists {len(rows) - _KINDS_SHOWN} more.")


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in name[:50])


def _print_warnings(nights: Sequence[RecordingSummary]) -> None:
    records = defaultdict(list)
    for night in nights:
        for warning in night.warnings:
            if not (night.reference_error and night.reference_error in warning):  # That comes last.
                records[warning].append(night.record)
    for warning, names in records.items():
        warn(f"{some_names(names, _NAMES_SHOWN)}: {warning}")
