"""The contents of a training's results.json. docs/reference/json.md is written from these docstrings."""

from typing import Literal

from pydantic import JsonValue

from fedapnea.shared.core.schema import Schema
from fedapnea.shared.models.lineage import Lineage
from fedapnea.simulation.comparison.results import Round


class TrainedModel(Schema):
    file: str
    """Within the run's folder."""
    architecture: str
    people: int
    nights: int
    ahi_people: int | None
    """How many people its AHI and interval were fitted on, each by a model that never saw them."""
    ahi_from_start: bool
    """Whether it has the starting model's fit instead."""
    seconds: float
    curve: list[Round]
    lineage: Lineage


class TrainingResults(Schema):
    format: Literal[1] = 1
    answer: str
    simulated: bool
    notes: list[str]
    models: dict[str, TrainedModel]
    """By task."""
    seconds: float
    settings: dict[str, JsonValue]
    versions: dict[str, str]
    checksums: dict[str, str]
