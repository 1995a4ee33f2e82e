"""What a simulation produced, before any figure is worked out from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd
from pydantic import JsonValue

from fedapnea.server.rounds.results import CurvePoint as CurvePoint
from fedapnea.server.rounds.results import Privacy
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import Events

LEFT_OUT = "left-out"
"""The arm in which each site is tested on a federation of the others."""


@dataclass(frozen=True)
class FoldTraining:
    """One model, trained by one arm in one fold."""

    task: str
    arm: str
    seed: int
    fold: int
    seconds: float
    bytes_sent: int
    """Weights and counts between server and sites, both ways. Zero outside the federated arm."""
    threshold: float
    curve: tuple[CurvePoint, ...]
    rejections: tuple[str, ...] = ()
    """A sentence for each site whose updates the server left out."""


@dataclass(frozen=True, eq=False)
class ExampleNight:
    """One test night as the federation's teacher saw it. Its predictions are in `Outcome.predictions`."""

    record: str
    indicators: Mapping[str, FloatArray]
    """`dhr`, `lfhf` and, with a waveform, `edr`: one value a second, NaN where the ECG is unusable."""
    events: Events
    reference_events: Events | None
    udf: FloatArray
    """The sum of the events' functions, one value a second."""


@dataclass(frozen=True, eq=False)
class Outcome:
    settings: Mapping[str, JsonValue]
    """The settings as run, under their flags' names: `sites`, `folds`, `split`, `strategy`, `seed`..."""
    predictions: pd.DataFrame
    """The rows of predictions.csv, and `teacher`: in the student's rows, what that arm's teacher predicts."""
    splits: pd.DataFrame
    """The rows of splits.csv. Test people have a site too: the one that they would have gone to."""
    nights: pd.DataFrame
    """`record, subject, dataset, simulated, ahi`. `ahi` is the clinical one, or NaN."""
    teacher_events: pd.DataFrame
    """`arm, seed, record, subject, matched, detected, reference`: counts on test nights with timed events."""
    trainings: tuple[FoldTraining, ...]
    notes: tuple[str, ...]
    """Sentences that the reader must see: a task that was skipped and why, a person on both sides."""
    example: ExampleNight | None
    """None where no test night has heartbeats."""
    checksums: Mapping[str, str]
    """The SHA-256 of each input file, by `dataset/file name`."""
    seconds: float
    privacy: Privacy = field(default_factory=Privacy)
    """The federated arm's, in the fold that spent most."""
    beds: tuple[Mapping[str, object], ...] = ()
    """A row of `align`, and `simulated`, for each night that has both signals."""
    real_sites: bool = False
    seen_people: int = 0
    """The test people whom the starting weights saw."""
