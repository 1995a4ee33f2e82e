"""What a reader must be told of the nights behind the figures: which are real, and which were left out."""

from collections.abc import Collection, Sequence

from fedapnea.client.data.nights import Night
from fedapnea.shared.core.numbers import plural
from fedapnea.shared.models import Task

_WARNINGS_SHOWN = 3
_NAMES_SHOWN = 10
_MODEL_NAMES: dict[Task, str] = {"ecg": "ECG model", "bcg": "BCG student"}


def reading_notes(nights: Sequence[Night]) -> list[str]:
    """A bed sensor that teaches nothing is named, however many other warnings there are."""
    notes = []
    if single_site := [night for night in nights if night.sensor and not night.has_heartbeats]:
        notes.append(
            f"Bed sensors with no heart recording as a partner teach nothing: {_names(single_site)}."
        )
    if refused := [night for night in nights if night.alignment and not night.alignment.aligned]:
        notes.append(
            f"Bed sensors that do not match their heart recording are left out: {_names(refused)}. "
            "`fedapnea align` shows why."
        )
    warnings = [f"{night.record}: {warning}" for night in nights for warning in night.warnings]
    if len(warnings) <= _WARNINGS_SHOWN:
        return notes + warnings
    rest = f"Reading gave {len(warnings) - 1} more warnings. `fedapnea inspect` lists them all."
    return [*notes, warnings[0], rest]


def mixture_notes(tasks: Sequence[Task], trained: Collection[Night], tested: Collection[Night]) -> list[str]:
    """Where real and simulated nights are mixed, say for each model which it learns from and is tested on."""
    if len({night.simulated for night in (*trained, *tested)}) < 2:
        return []
    notes = []
    for task in tasks:
        learned = [night for night in trained if (night.is_scored if task == "ecg" else night.is_paired)]
        seen = [night for night in tested if (night.has_heartbeats if task == "ecg" else night.sensor)]
        notes.append(
            f"The {_MODEL_NAMES[task]} learns from {_count(learned)}. "
            f"Its figures rest on tests of {_count(seen)}."
        )
    return notes


def _count(nights: Collection[Night]) -> str:
    real = sorted((night for night in nights if not night.simulated), key=lambda night: night.record)
    parts = [f"{plural(len(real), 'real night')} ({_names(real)})"] if real else []
    if simulated := len(nights) - len(real):
        parts.append(plural(simulated, "simulated night"))
    return " and ".join(parts) + " only" * (len(parts) == 1)


def _names(nights: Sequence[Night]) -> str:
    more = f" and {len(nights) - _NAMES_SHOWN} more" if len(nights) > _NAMES_SHOWN else ""
    return ", ".join(night.record for night in nights[:_NAMES_SHOWN]) + more
