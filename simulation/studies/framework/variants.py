"""The simulations that a study is made of, and what it knows when it chooses them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeVar

from fedapnea.shared.core.recording import Entry

Size = Literal["full", "quick", "tiny"]
Flags = Mapping[str, object]
"""Settings of `simulate`, by their fields' names. None takes back what an earlier layer set."""
T = TypeVar("T")

SIZES: Mapping[Size, Flags] = {
    "full": {},
    "quick": {"folds": 2, "rounds": 20, "epochs": 0.2},
    "tiny": {"folds": 2, "sites": 2, "rounds": 1, "epochs": 1},
}


@dataclass(frozen=True)
class StudyContext:
    """What a study knows when it chooses its variants."""

    size: Size
    entries: Sequence[Entry]
    cross_validated: bool
    """False if the user named the test people, with `--split` or `--test`."""
    asked: Flags = field(default_factory=dict)
    """The settings that the user gave."""

    @property
    def people(self) -> int:
        return len({entry.subject for entry in self.entries})

    def leaking_splits(self, *wanted: str) -> list[str]:
        """Return those of a paper's splits that can be run, and that differ from the split by person."""
        several_nights = len(self.entries) > self.people
        return [split for split in wanted if self.cross_validated and (split == "segment" or several_nights)]

    def pick(self, *, full: T, quick: T, tiny: T) -> T:
        return {"full": full, "quick": quick, "tiny": tiny}[self.size]


@dataclass(frozen=True)
class Variant:
    """One simulation of a study."""

    name: str
    """For `--only` and the files."""
    label: str
    """For a reader."""
    flags: Flags = field(default_factory=dict)
    optional: bool = False
    """Whether data that cannot support it leaves it out with a note, instead of refusing the study."""
    init: Path | None = None
    """An ECG model to start from."""
