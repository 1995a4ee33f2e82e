"""A model file, opened for scoring."""

from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, ValidationError

from fedapnea.client.inference.ahi import AhiModel, read_ahi_model, scoring_of
from fedapnea.client.inference.base import BasePredictor
from fedapnea.client.inference.graph_predictor import GraphPredictor
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.extras import require
from fedapnea.shared.export.graph import Graph
from fedapnea.shared.models.detector import Detector, load_detector, read_metadata

SHIPPED = Path(__file__).with_name("shipped") / "ecg.safetensors"
SHIPPED_GRAPH = SHIPPED.with_name("ecg.graph.jsonl")
"""Of the shipped model's network. It serves any file of that architecture, and `make model` writes it."""


class _TrainingData(BaseModel):
    datasets: tuple[str, ...] = ()
    simulated: bool = False


@dataclass(frozen=True, eq=False)
class LoadedModel:
    name: str
    detector: Detector
    predictor: BasePredictor
    ahi: AhiModel | None
    """Only where it was fitted, on people whom the model never saw."""
    datasets: tuple[str, ...]
    """What it learned from."""
    simulated: bool
    """Whether any of that was simulated."""
    scoring: str | None = None
    """Whose scoring it follows, in a sentence."""

    @property
    def reads_bed(self) -> bool:
        return self.detector.architecture.entry.task == "bcg"


def load_model(path: str | Path | None = None) -> LoadedModel:
    """Open a model file; by default, the ECG model that ships with the package."""
    file = SHIPPED if path is None or (str(path) == "shipped" and not Path(path).is_file()) else Path(path)
    detector, metadata = load_detector(file), read_metadata(file)
    name, entry = detector.architecture.name, detector.architecture.entry
    if entry.grades_nights:
        raise InputError(
            f"{file} is a {name} model. It finds no apneas, and grades only nights whose events are "
            "already scored. Use another model, or judge this kind with `fedapnea study severity`."
        )
    require(f"{file}, a {name} model,", *entry.packages)
    try:
        ahi = read_ahi_model(metadata)
        data = _TrainingData.model_validate_json(metadata.get("training_data", "{}"))
    except ValidationError as error:
        raise InputError(f"{file} is damaged: its metadata is not a model's. Copy it again.") from error
    try:
        predictor = _open_network(detector)
    except ValueError as error:
        raise InputError(
            f"{file} does not hold the weights of this version's {name} model. "
            "Train it again, or use the version of fedapnea that wrote it."
        ) from error
    title = "shipped" if file == SHIPPED else file.name
    return LoadedModel(title, detector, predictor, ahi, data.datasets, data.simulated, scoring_of(metadata))


def _open_network(detector: Detector) -> BasePredictor:
    """A night takes a CPU milliseconds: less than a GPU takes to start, and than PyTorch takes to import."""
    if (graph := Graph.read(SHIPPED_GRAPH)).fits(detector):
        return GraphPredictor(graph, detector)
    import torch

    from fedapnea.client.inference.predictor import Predictor

    return Predictor(detector.architecture, detector.weights, torch.device("cpu"))
