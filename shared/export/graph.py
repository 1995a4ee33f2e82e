"""A network's operations in order, which NumPy runs in less time than PyTorch takes to import.

A graph is never written by hand. `graph_tracing` records it from the PyTorch definition.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.export.operators import OPERATORS
from fedapnea.shared.models.detector import Detector, Weights

INPUT = "features"


class Step(NamedTuple):
    """Among the arguments, `{"value": NAME}` stands for the input, a weight or an earlier step's result."""

    name: str
    operator: str
    arguments: list[Any]
    options: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Graph:
    architecture: str
    weight_shapes: dict[str, tuple[int, ...]]
    steps: Sequence[Step]

    @classmethod
    def read(cls, path: Path) -> Self:
        head, *steps = map(json.loads, path.read_text(encoding="utf-8").splitlines())
        shapes = {name: tuple(shape) for name, shape in head["weight_shapes"].items()}
        return cls(head["architecture"], shapes, [Step(*step) for step in steps])

    def write(self, path: Path) -> None:
        head = {"architecture": self.architecture, "weight_shapes": self.weight_shapes}
        path.write_text("".join(f"{json.dumps(line)}\n" for line in (head, *self.steps)), encoding="utf-8")

    def fits(self, detector: Detector) -> bool:
        shapes = {name: array.shape for name, array in detector.weights.items()}
        return (detector.architecture.name, shapes) == (self.architecture, self.weight_shapes)

    def run(self, weights: Weights, inputs: Float32Array) -> FloatArray:
        """Return the last step's result, in double precision."""
        values = {name: array.astype(np.float64) for name, array in {**weights, INPUT: inputs}.items()}

        def resolve(item: Any) -> Any:
            if isinstance(item, dict):
                return values[item["value"]]
            return [resolve(part) for part in item] if isinstance(item, list) else item

        with np.errstate(all="ignore"):  # As in PyTorch, where the logarithm of 0 Hz is simply infinite.
            for step in self.steps:
                options = {key: resolve(item) for key, item in step.options.items()}
                values[step.name] = OPERATORS[step.operator](*resolve(step.arguments), **options)
                for name in self._last_read_by.get(step.name, ()):
                    del values[name]
        return values[self.steps[-1].name]

    @cached_property
    def _last_read_by(self) -> dict[str, list[str]]:
        last = {
            name: step.name
            for step in self.steps
            for name in _references([step.arguments, *step.options.values()])
        }
        names: dict[str, list[str]] = {}
        for name, reader in last.items():
            names.setdefault(reader, []).append(name)
        return names


def _references(items: list[Any]) -> Iterator[str]:
    for item in items:
        if isinstance(item, dict):
            yield item["value"]
        elif isinstance(item, list):
            yield from _references(item)
