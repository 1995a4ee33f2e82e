"""A run's one checkpoint: a safetensors file that is replaced whole after every round."""

import contextlib
import json
import shutil
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from fedapnea.server.rounds.state import JobState
from fedapnea.server.runs.settings import Timeouts
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.schema import Name, Schema
from fedapnea.shared.models import Task
from fedapnea.shared.models.lineage import Lineage
from fedapnea.shared.protocol.messages import Comparison
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.storage.documents import Document, parse_document, write_file
from fedapnea.shared.storage.output import output_file

FILE_NAME = "checkpoint.safetensors"
HISTORY = "checkpoints"
"""The folder, beside that file, with the checkpoints of the last few rounds."""
_KEPT = 3
_ARRAYS = ("weights", "memory")


class Incident(Schema):
    time: datetime
    text: str


class Checkpoint(Document):
    model_config = ConfigDict(frozen=False, arbitrary_types_allowed=True)

    name: Name
    """What the sites file this run's models under."""
    settings: JobSettings
    timeouts: Annotated[Timeouts, Field(alias="patience")]
    job: JobState = Field(default_factory=JobState)
    comparisons: dict[str, Comparison] = Field(default_factory=dict)
    incidents: list[Incident] = Field(default_factory=list)
    refusals: dict[str, str] = Field(default_factory=dict)
    """The last that each site's policy made."""
    enrolled: list[str] | None = None
    """The sites that were, when the run began. None in the checkpoints of version 0.2."""
    start: dict[Task, Lineage] = Field(default_factory=dict)
    """Of the models that the run starts from."""


def save_checkpoint(checkpoint: Checkpoint, path: Path, as_model: Mapping[str, str]) -> None:
    """`as_model` is the metadata by which the file also opens as a model."""
    models = checkpoint.job.models
    arrays = {
        f"{task}/{part}/{name}": np.array(array, order="C")
        for task, model in models.items()
        for part in _ARRAYS
        for name, array in getattr(model, part).items()
    }
    rest = checkpoint.model_dump_json(exclude={"job": {"models": {"__all__": set(_ARRAYS)}}})
    write_file(path, save(arrays, {**as_model, "format": str(checkpoint.format), "checkpoint": rest}))


def add_to_history(path: Path, task: Task, number: int) -> None:
    """Keep a copy of the checkpoint under its round, and drop the oldest."""
    folder = path.with_name(HISTORY)
    with contextlib.suppress(OSError):  # A spare copy is not worth a run.
        folder.mkdir(exist_ok=True)
        with output_file(folder / f"{task}-round-{number:05}.safetensors") as temporary:
            shutil.copyfile(path, temporary)
        for old in sorted(folder.glob("*-round-*.safetensors"), key=lambda f: f.stat().st_mtime_ns)[:-_KEPT]:
            old.unlink()


def load_checkpoint(path: Path) -> Checkpoint:
    hint = f"Copy the newest file in {path.with_name(HISTORY)} over it, or start again in another folder."
    try:
        with safe_open(path, "numpy") as file:
            checkpoint = parse_document(json.loads(file.metadata()["checkpoint"]), Checkpoint, path, hint)
            models = {str(task): model for task, model in checkpoint.job.models.items()}
            for key in file.keys():  # noqa: SIM118 (not a dict)
                task, part, name = key.split("/", 2)
                vars(models[task])[part][name] = file.get_tensor(key)
    except InputError:
        raise
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is not a checkpoint. {hint}") from error
    return checkpoint
