"""What a model has learned from: each training behind its weights, its teacher's included.

A model file may leave its hospital, so a lineage names no record and holds nothing that is one patient's.
"""

import json
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Self

from pydantic import BaseModel, Field, ValidationError

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.schema import Name, Schema
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector, read_metadata
from fedapnea.shared.storage.documents import Document, parse_document

PUBLIC_SETS = ("apnea-ecg", "hugcdn", "shhs", "slpdb", "ucddb")
_HINT = "Copy or train it again."


class TrainingStep(Schema):
    """One training of one model."""

    id: str = Field(pattern=r"^[\w-]{1,64}$")
    """Under this name, whoever holds the nights keeps a record of which they were."""
    command: str | None = Field(None, max_length=40)
    version: str | None = Field(None, max_length=40)
    """These two are None for a file that is older than lineages."""
    task: Task
    architecture: Name
    people: int | None = Field(None, ge=0)
    nights: int | None = Field(None, ge=0)
    simulated: bool = False
    sites: tuple[str, ...] = ()
    datasets: tuple[str, ...] = ()
    """The public sets, and the names of the other folders."""
    only_known_nights: bool = False
    """Whether each of its public nights is one that this package knows by its fingerprint."""
    cohorts: tuple[str, ...] = ()
    """A digest of each whole folder of many people, by which the folder is known under another name."""

    @classmethod
    def of(cls, detector: Detector, command: str, **about: object) -> Self:
        """Describe the training that has just given `detector`. `about` holds the other fields."""
        architecture = detector.architecture
        own = {"id": detector.fingerprint[:16], "command": command, "version": version("fedapnea")}
        return cls.model_validate(
            own | {"task": architecture.entry.task, "architecture": architecture.name} | about
        )

    @property
    def public_sets(self) -> frozenset[str]:
        return frozenset(self.datasets).intersection(PUBLIC_SETS)

    @property
    def is_public(self) -> bool:
        """Whether it learned from public sets and nothing else."""
        return bool(self.datasets) and self.public_sets == set(self.datasets)


class Lineage(Document):
    """A model file's `lineage` section."""

    steps: tuple[TrainingStep, ...] = ()
    """The oldest first."""

    @classmethod
    def join(cls, lineages: Iterable[Self]) -> Self:
        return cls(steps=tuple({step.id: step for own in lineages for step in own.steps}.values()))

    def then(self, step: TrainingStep) -> Self:
        return type(self)(steps=(*self.steps, step))

    @property
    def datasets(self) -> list[str]:
        return sorted({name for step in self.steps for name in step.datasets})

    @property
    def simulated(self) -> bool:
        return any(step.simulated for step in self.steps)


class _TrainingData(BaseModel):
    datasets: tuple[str, ...] = ()
    people: int | None = None
    nights: int | None = None
    simulated: bool = False


def read_lineage(path: str | Path, detector: Detector) -> Lineage:
    """Return the lineage of the file that `detector` came from. A file without one has a single step."""
    metadata = read_metadata(path)
    try:
        if "lineage" in metadata:
            return parse_document(json.loads(metadata["lineage"]), Lineage, Path(path), _HINT)
        data = _TrainingData.model_validate_json(metadata.get("training_data", "{}"))
        step = TrainingStep.of(detector, "", **data.model_dump())
    except (ValidationError, json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is damaged: it does not say what it learned from. {_HINT}") from error
    return Lineage(steps=(step.model_copy(update={"command": None, "version": None}),))
