"""Model files that a run starts from, or tests."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector, load_detector, read_metadata, save_detector
from fedapnea.shared.models.lineage import Lineage, read_lineage
from fedapnea.shared.protocol.messages import ModelFile

M = TypeVar("M", bound=ModelFile)


@dataclass(frozen=True, eq=False)
class GivenModel:
    detector: Detector
    lineage: Lineage
    ahi: dict[str, Any] | None

    @property
    def task(self) -> Task:
        return self.detector.architecture.entry.task

    def as_file(self, request: type[M], run: str, **fields: Any) -> M:
        model = self.detector
        return request(
            run=run,
            architecture=model.architecture,
            calibration=model.calibration,
            lineage=self.lineage,
            ahi=self.ahi,
            **fields,
        )

    def caveats(self, title: str) -> list[str]:
        """A site recognises public nights, and those that it lent to a run. It cannot know of others."""
        steps = [step for step in self.lineage.steps if not (step.is_public or step.sites)]
        if not steps:
            return []
        names = ", ".join(sorted({name for step in steps for name in set(step.datasets) - step.public_sets}))
        return [
            f"{title} learned from people{f' ({names})' if names else ''} of whom the sites have no record. "
            "Make sure that the test people are others."
        ]


def open_model(path: Path) -> GivenModel:
    detector = load_detector(path)
    return GivenModel(
        detector, read_lineage(path, detector), json.loads(read_metadata(path).get("ahi", "null"))
    )


def open_models(paths: Iterable[Path]) -> dict[Task, GivenModel]:
    models: dict[Task, GivenModel] = {}
    for model in map(open_model, paths):
        if models.setdefault(model.task, model) is not model:
            raise InputError(f"--init names two {model.task.upper()} models. Give one for each task.")
    return models


def start_file(out: Path, task: Task) -> Path:
    return out / "start" / f"{task}.safetensors"


def keep_copies(models: Mapping[Task, GivenModel], out: Path) -> None:
    """A resumed run then needs nothing from outside its folder."""
    for task, model in models.items():
        start_file(out, task).parent.mkdir(parents=True, exist_ok=True)
        save_detector(model.detector, start_file(out, task), lineage=model.lineage.model_dump(mode="json"))
