"""What a study is: some settings of the one simulation, and a way to read their results."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from fedapnea.shared.core.numbers import count_people
from fedapnea.simulation.arms.outcome import Outcome
from fedapnea.simulation.arms.schedule import Probe
from fedapnea.simulation.comparison.results import (
    CENTRALIZED,
    FEDERATED,
    NO_SCORES,
    ArmResult,
    Results,
    Scores,
)
from fedapnea.simulation.comparison.tasks import subtract_outcomes
from fedapnea.simulation.studies.framework.tables import Guide, Plot, Table
from fedapnea.simulation.studies.framework.variants import Flags, StudyContext, Variant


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
        return count_people(self.results.tasks[task].people, "simulated " * self.results.simulated + "test ")

    def scores(self, task: str = "ecg", arm: str = FEDERATED) -> ArmResult:
        return self.results.tasks[task].arms[arm]

    def pooled(self, task: str = "ecg") -> ArmResult:
        return self.scores(task, CENTRALIZED)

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
            return NO_SCORES
        return subtract_outcomes(self.outcome, other.outcome, task, arms) or NO_SCORES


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

    variants: Callable[[StudyContext], Iterable[Variant]]
    conclude: Callable[[Findings], Conclusion]
    flags: Callable[[StudyContext], Flags] = lambda _: {}
    probe: Probe | None = None
