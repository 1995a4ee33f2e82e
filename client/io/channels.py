"""Finding the ECG and the BCG among a file's channels."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from fedapnea.client.io.leads import choose_lead
from fedapnea.client.io.limits import check_rate
from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels, Signal

_ECG = re.compile(r"ecg|ekg|ele[ck]tro[ck]ardio|^(ml|lead)?[ _-]*(i{1,3}|av[rlf]|v[1-6])$|^lead ?[123]$")
_OTHER_LEADS = re.compile(
    r"^(mcl[1-6]?|ml[1-5]|c[mcsb][1-6]|d[ _]?iii?|v|v[3-6]r|v[7-9]|mv[1-6]|mod[. ]*v[1-6])$"
)
"""Leads whose names might mean something else, so that they count only where there is no other."""
_OTHER_SIGNAL = re.compile(
    r"e[eom]g|s[ap]o2|pleth|ppg|flow|resp|thor|abd|snor|pos|temp|time|pulse|rate|\bhr\b|light|event|mark|acc"
)
_BCG = re.compile(r"(?<![a-z])bcg|ballisto")
# Recorders store what they derive from a signal under its name: "ECG HR", "BCG quality".
_DERIVED = re.compile(
    r"((?<![a-z])|(?<=ecg|ekg))(hr|rri?|rate|pulse|quality|sqi|status|imp|impedance|off|resp|peaks?|phase)(?![a-z])"
)
_SUFFIX = re.compile(r"(#\d+| ?[(\[_][mu\u03bc]?v[)\]]?)$")  # As in "II#2" and "II (mV)".


@dataclass(frozen=True)
class Channel:
    name: str
    fs: float
    length: int


def choose_signals(
    path: Path,
    available: Sequence[Channel],
    named: Channels,
    load: Callable[[tuple[int, ...], int, int], Float32Array],
) -> tuple[Signal | None, Signal | None, tuple[str, ...]]:
    """Return the ECG, the BCG and warnings. `load` takes channel numbers and a span of samples."""
    leads, sensors = find_channels(path, [channel.name for channel in available], named)
    names = distinct_names([channel.name for channel in available])

    def signal(indices: Sequence[int]) -> Signal:
        first = available[indices[0]]
        check_rate(path, first.fs)
        if any(available[index].fs != first.fs for index in indices):
            rates = ", ".join(f"{names[index]} at {available[index].fs:g} Hz" for index in indices)
            raise InputError(
                f"{path} has BCG channels at several rates ({rates}). Choose one rate with --bcg."
            )
        chosen = tuple(names[index] for index in indices)
        each = tuple(partial(load, (index,)) for index in indices)
        return Signal(chosen, first.fs, first.length, partial(load, tuple(indices)), each)

    ecg, warnings = choose_lead([signal([index]) for index in leads]) if leads else (None, ())
    return ecg, signal(sensors) if sensors else None, warnings


def find_channels(path: Path, names: Sequence[str], named: Channels) -> tuple[list[int], list[int]]:
    """Return the numbers of the ECG leads, and of the BCG channels."""
    leads = _named(path, names, named.ecg, "--ecg") if named.ecg else _matching(names, _ECG)
    leads = leads or _matching(names, _OTHER_LEADS)
    sensors = [index for name in named.bcg for index in _named(path, names, name, "--bcg")]
    if not named.bcg:
        sensors = [index for index in _matching(names, _BCG) if index not in leads]
        if named.bed_file and not sensors and not leads and _differ_only_in_number(names):
            sensors = list(range(len(names)))
    elif not named.ecg:
        leads = [index for index in leads if index not in sensors]
    return leads, list(dict.fromkeys(sensors))


def is_signal_name(name: str, named: Channels) -> bool:
    """Say whether a channel of this name would be taken as an ECG or a BCG."""
    given = (wanted.partition("#")[0] for wanted in (named.ecg, *named.bcg) if wanted)
    return any(is_called(name, wanted) for wanted in given) or bool(
        any(_matching([name], kind) for kind in (_ECG, _OTHER_LEADS, _BCG))
    )


def naming_only(named: Channels, names: Sequence[str]) -> Channels:
    """Return what a user said, without the names that are not among these."""

    def is_there(wanted: str | None) -> bool:
        return any(is_called(name, wanted or "") for name in distinct_names(names))

    return replace(
        named, ecg=named.ecg if is_there(named.ecg) else None, bcg=tuple(filter(is_there, named.bcg))
    )


def distinct_names(names: Sequence[str]) -> list[str]:
    """Number the channels that share a name, as ECG#1 and ECG#2, so that a user can tell them apart."""
    totals, seen = Counter(name.casefold() for name in names), Counter[str]()
    distinct = []
    for name in names:
        seen[key := name.casefold()] += 1
        distinct.append(f"{name}#{seen[key]}" if totals[key] > 1 else name)
    return distinct


def no_signal_error(path: Path, names: Sequence[str], *, is_table: bool = False) -> InputError:
    found = ", ".join(name or "one without a name" for name in names) or "none"
    advice = "Name one with --ecg or --bcg" + ", or a column of RR intervals with --rr" * is_table
    if all(_OTHER_SIGNAL.search(name.casefold()) for name in names):
        advice = "Export it with its ECG, a bed sensor or RR intervals"
    return InputError(f"{path} has no ECG or BCG channel (found: {found}). {advice}.")


def _differ_only_in_number(names: Sequence[str]) -> bool:
    """Force1 to Force4 are one sensor's channels. Force beside Temperature is for the user to settle."""
    return len({re.sub(r"\d+", "", name.casefold()) for name in names}) == 1


def _matching(names: Sequence[str], kind: re.Pattern[str]) -> list[int]:
    folded = (_SUFFIX.sub("", name.casefold()) for name in names)
    return [index for index, name in enumerate(folded) if kind.search(name) and not _DERIVED.search(name)]


def is_called(name: str, wanted: str) -> bool:
    name = name.casefold()
    return wanted.strip().casefold() in {name, _SUFFIX.sub("", name)}


def _named(path: Path, names: Sequence[str], wanted: str, flag: str) -> list[int]:
    distinct = distinct_names(names)
    indices = [index for index, name in enumerate(distinct) if is_called(name, wanted)]
    if not indices:
        raise InputError(f"{path} has no channel {wanted!r}. Give {flag} one of: {', '.join(distinct)}.")
    return indices
