"""Recording what a multitask network computes, as a `Graph`."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.fx import Node

from fedapnea.shared.core.errors import FedapneaError
from fedapnea.shared.export.graph import INPUT, Graph, Step
from fedapnea.shared.export.operators import OPERATORS
from fedapnea.shared.export.rewrites import AnyNight, without_caches
from fedapnea.shared.features import sleep
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import MultitaskNetwork, build_network

_EXAMPLE_SAMPLES = 7200
_STORAGE_OPTIONS = {"device", "dtype", "layout", "memory_format", "pin_memory"}  # They change no value.


def trace_graph(architecture: Architecture) -> Graph:
    """Return the graph of `outputs`, for one night of any length. It holds no weights."""
    network = build_network(architecture).eval()
    if not isinstance(network, MultitaskNetwork):
        raise FedapneaError(f"{architecture.name} is not a multitask network, so it cannot have a graph.")
    example = torch.zeros(1, sleep.CHANNELS, _EXAMPLE_SAMPLES)
    with without_caches():
        program = torch.export.export(
            _Outputs(network), (example,), dynamic_shapes=({2: torch.export.Dim.DYNAMIC},)
        )
    signature = program.graph_signature
    stored = {**signature.inputs_to_parameters, **signature.inputs_to_buffers}
    names = {node: path.removeprefix("network.") for node, path in stored.items()}
    names[str(signature.user_inputs[0])] = INPUT
    needed = _ancestors(program.graph.output_node())
    steps = [
        _step(node, names) for node in program.graph.nodes if node in needed and node.op != "placeholder"
    ]
    shapes = {name: tuple(tensor.shape) for name, tensor in network.state_dict().items()}
    return Graph(architecture.name, shapes, steps)


class _Outputs(nn.Module):
    def __init__(self, network: MultitaskNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, features: Tensor) -> Tensor:
        with AnyNight():
            return self.network.outputs(features)


def _ancestors(output: Node) -> set[Node]:
    found, waiting = set(), list(output.all_input_nodes)
    while waiting:
        if (node := waiting.pop()) not in found:
            found.add(node)
            waiting += node.all_input_nodes
    return found


def _step(node: Node, names: dict[str, str]) -> Step:
    operator = getattr(node.target, "overloadpacket", node.target).__name__  # type: ignore[union-attr]
    if operator not in OPERATORS:
        raise FedapneaError(f"The network uses {node.target}. Add it to shared/export/operators.py.")

    def plain(value: Any) -> Any:
        if isinstance(value, Node):
            return {"value": names.get(value.name, value.name)}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, torch.dtype | torch.device) else value

    options = {key: plain(value) for key, value in node.kwargs.items() if key not in _STORAGE_OPTIONS}
    return Step(node.name, operator, plain(node.args), options)
