"""A model file that a training starts from, or that is tested, with all that it has learned from."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from fedapnea.client.data.seen import TrainingRecord
from fedapnea.client.scoring.model import SHIPPED, LoadedModel, load_model
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.models.lineage import Lineage, read_lineage


@dataclass(frozen=True, eq=False)
class StartingModel:
    model: LoadedModel
    lineage: Lineage
    record: TrainingRecord
    requested: bool = True
    """False for one that a default chose. A run that has no use for it leaves it out."""

    @property
    def detector(self) -> Detector:
        return self.model.detector

    @property
    def title(self) -> str:
        """What a sentence may begin with."""
        return "The shipped model" if self.model.name == "shipped" else self.model.name


def open_starting_model(name: str | Path | None) -> StartingModel:
    """`name` is a model file, or `shipped`, which is also the default."""
    path = None if name is None or name == "shipped" else Path(name)
    model, file = load_model(path), path or SHIPPED
    return StartingModel(model, read_lineage(file, model.detector), TrainingRecord.beside(file))


def open_starting_models(names: Iterable[str | Path]) -> dict[Task, StartingModel]:
    """Open what `--init` names: at most one model for each task."""
    models: dict[Task, StartingModel] = {}
    for start in map(open_starting_model, names):
        task = start.detector.architecture.entry.task
        if models.setdefault(task, start) is not start:
            raise InputError(f"--init names two {task.upper()} models. Give one for each task.")
    return models
