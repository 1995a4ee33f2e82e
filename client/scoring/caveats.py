"""What to keep in mind about a scored night, worst first."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

from fedapnea.client.inference.ahi import FEWEST_MINUTES, FULL_NIGHT_MINUTES
from fedapnea.client.scoring.night import ScoredNight
from fedapnea.shared.core.numbers import some_names

NOT_VALIDATED = (
    "Scoring from a bed sensor has not been validated against a sleep study. The model and its AHI interval "
    "were fitted on ECGs, and from a bed the AHI can come out far too low."
)
NORMAL_CAVEAT = (
    "A normal result does not rule out sleep apnea: some people's events leave no trace that the model sees."
)
_NOTABLE_LOSS = 0.1
_NAMES_SHOWN = 5


class Rank(IntEnum):
    """The worst comes first."""

    UNRELIABLE = 0
    WITHHELD = 1
    UNCERTAIN = 2
    READING = 3
    MODEL = 4


class Caveat(NamedTuple):
    rank: Rank
    text: str


def find_caveats(night: ScoredNight, severity: str | None) -> list[Caveat]:
    caveats = [
        *[Caveat(Rank.UNRELIABLE, NOT_VALIDATED)] * night.from_bed_beats,
        *(Caveat(Rank.UNRELIABLE, text) for text in night.output.warnings),
        *_of_lost_minutes(night),
        *[Caveat(Rank.UNCERTAIN, NORMAL_CAVEAT)] * (severity == "normal"),
        *(Caveat(Rank.READING, text) for text in night.recording.warnings),
        *_of_model(night),
    ]
    return sorted(caveats, key=lambda caveat: caveat.rank)


def merge_caveats(named: Iterable[tuple[str, Caveat]]) -> list[str]:
    """Say each kind once, with its nights. Those that differ only in a number are one kind."""
    kinds: defaultdict[tuple[Rank, str], list[tuple[str, str]]] = defaultdict(list)
    for name, (rank, text) in named:
        kinds[rank, re.sub(r"\d[\d.,]*", "0", text)].append((name, text))
    lines = []
    for _, nights in sorted(kinds.items(), key=lambda kind: (kind[0][0], len(kind[1]))):
        (first, text), *others = nights
        if all(own == text for _, own in others):
            lines.append(f"{some_names([name for name, _ in nights], _NAMES_SHOWN)}: {text}")
        else:
            likewise = some_names([name for name, _ in others], _NAMES_SHOWN)
            lines.append(f"{first}: {text} Likewise {likewise}.")
    return lines


def _of_lost_minutes(night: ScoredNight) -> Iterator[Caveat]:
    usable, minutes = int(night.usable.sum()), len(night.usable)
    if night.output.unreadable_rhythm:
        yield Caveat(Rank.WITHHELD, "The AHI is withheld, since the heart rate cannot show apneas.")
    elif minutes < FEWEST_MINUTES:
        yield Caveat(
            Rank.WITHHELD,
            f"The AHI is withheld: it needs {FEWEST_MINUTES} usable minutes, and the recording has {usable}.",
        )
    elif not night.supports_ahi:
        yield Caveat(
            Rank.WITHHELD,
            f"The AHI is withheld: {usable} of {minutes} minutes are usable. It needs at least "
            f"{FEWEST_MINUTES}, and either half of the recording or {FULL_NIGHT_MINUTES // 60} hours.",
        )
    else:
        if usable < (1 - _NOTABLE_LOSS) * minutes:
            lost = f"{minutes - usable} of {minutes} minutes are unusable, and left out of the AHI."
            yield Caveat(Rank.UNCERTAIN, lost)
        if usable < FULL_NIGHT_MINUTES:
            yield Caveat(
                Rank.UNCERTAIN,
                f"The AHI rests on {usable} minutes. Apnea comes and goes, so a whole night's may differ by "
                "more than any interval says.",
            )


def _of_model(night: ScoredNight) -> Iterator[Caveat]:
    if night.model.simulated and not night.recording.simulated:
        yield Caveat(
            Rank.UNRELIABLE, "The model learned from simulated signals, and may fail on a real night."
        )
    if night.model.ahi is None and night.supports_ahi:
        yield Caveat(
            Rank.MODEL,
            "This model was not fitted to clinical AHIs, so its AHI has no interval. It is the number of "
            "apnea minutes in each usable hour, which cannot pass 60.",
        )
