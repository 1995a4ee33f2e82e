"""What a study is: some settings of the one simulation, and a way to read their results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeVar

import pandas as pd

from fedapnea.shared.core.numbers import plural
from fedapnea.shared.core.recording import Entry
from fedapnea.simulation.arms.outcome import Outcome
from fedapnea.simulation.arms.schedule import Probe
from fedapnea.simulation.comparison.results import FEDERATED, SCORES, ArmResult, Estimate, Results, Scores
from fedapnea.simulation.comparison.tasks import subtract_outcomes
from fedapnea.simulation.studies.framework.tables import Guide, Plot, Table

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


@dataclass(frozen=True, eq=False)
class Finding:
    """What came of a variant."""

    variant: Variant
    outcome: Outcome
    results: Results
    measurements: pd.DataFrame
    """The probe's rows of every trial and arm, with `arm`, `seed` and `fold`."""

    @property
    def training_people(self) -> int:
        """In a typical fold."""
        training = self.outcome.splits.query("role == 'train'")
        return round(training.groupby(["seed", "fold"])["subject"].nunique().mean())

    def tested(self, task: str = "ecg") -> str:
        """Name the test people, as in "31 test people"."""
        kind = "simulated test" if self.results.simulated else "test"
        return plural(self.results.tasks[task].people, f"{kind} person", f"{kind} people")

    def scores(self, task: str = "ecg", arm: str = FEDERATED) -> ArmResult:
        return self.results.tasks[task].arms[arm]

    def one_class(self, task: str = "ecg") -> Guide:
        """Return the accuracy to beat: that of always calling the commoner class."""
        one_class = self.results.tasks[task].one_class
        return f"Always {one_class.call}", one_class.accuracy.value

    def minus(
        self, other: "Finding | None", task: str = "ecg", arm: str = FEDERATED, other_arm: str | None = None
    ) -> Scores:
        """Return paired differences. They are undefined against itself, nothing, or other test nights."""
        arms = arm, other_arm or arm
        if other is None or (other is self and arms[0] == arms[1]):
            return _UNDEFINED
        return subtract_outcomes(self.outcome, other.outcome, task, arms) or _UNDEFINED


Findings = Mapping[str, Finding]
"""By name, in the study's order. Any may be missing, though not all: see `--only` and `optional`."""


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()


@dataclass(frozen=True)
class Conclusion:
    answer: Sequence[str]
    """Sentences. The first answers the study's question."""
    sections: Sequence[Section]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Study:
    """A variant's settings are its size's, then the study's `flags`, then the user's, then its own."""

    variants: Callable[[StudyContext], Sequence[Variant]]
    conclude: Callable[[Findings], Conclusion]
    flags: Callable[[StudyContext], Flags] = lambda _: {}
    probe: Probe | None = None


_UNDEFINED = Scores(**dict.fromkeys(SCORES, Estimate(value=None)))
