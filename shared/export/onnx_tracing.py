"""Turning a network into an ONNX graph, without bending the network's own code to the exporter."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional

from fedapnea.shared.export.rewrites import AnyNight, without_caches

INPUT, OUTPUT = "view", "logits"
_OPSET = 18


def trace_network(network: nn.Module, example: Tensor, free_axes: Mapping[int, object]) -> onnx.ModelProto:
    with without_caches():
        return _export(_Exportable(network), example, free_axes)


def trace_plugin(network: nn.Module, example: Tensor, free_axes: Mapping[int, object]) -> onnx.ModelProto:
    """Trace a user's network as it is written, in single precision."""
    return _export(_Named(network), example, free_axes)


def trace_recurrent(network: nn.Module, example: Tensor, free_axes: Mapping[int, object]) -> onnx.ModelProto:
    """Use PyTorch's older exporter, since the newer one fixes the length of an LSTM's or a GRU's input."""
    file = io.BytesIO()
    with _quietly():
        torch.onnx.export(
            _Named(network).eval(),
            (example,),
            file,  # type: ignore[arg-type]
            input_names=[INPUT],
            output_names=[OUTPUT],
            dynamic_axes={INPUT: dict.fromkeys(free_axes, "length"), OUTPUT: {1: "steps"}},
            opset_version=_OPSET,
            dynamo=False,
        )
    return onnx.load_from_string(file.getvalue())


def _export(network: nn.Module, example: Tensor, free_axes: Mapping[int, object]) -> onnx.ModelProto:
    with _quietly():
        program = torch.onnx.export(
            network.eval(),
            (example,),
            input_names=[INPUT],
            output_names=[OUTPUT],
            dynamic_shapes=(dict(free_axes),),
            opset_version=_OPSET,
            dynamo=True,
            verbose=False,
        )
    model: onnx.ModelProto = program.model_proto  # type: ignore[union-attr]
    graph = model.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info, *graph.initializer):
        part.ClearField("metadata_props")  # Stack traces, with the paths of this computer.
    return model


class _Named(nn.Module):
    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, view: Tensor) -> Tensor:  # Named as `INPUT`, or an operation would take that name.
        return self.network(view)


class _Exportable(_Named):
    """The fixed front end runs in double precision: a runtime's single-precision sums and FFTs drift."""

    def forward(self, view: Tensor) -> Tensor:
        with _Rewrites():
            return self.network(view.double())


class _Rewrites(AnyNight):
    """Says in other words what the exporter cannot translate."""

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: Any,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        if func in (functional.conv1d, functional.conv2d, functional.avg_pool1d):
            return func(args[0].float(), *args[1:], **kwargs or {})
        if func is Tensor.__getitem__ and args[0].is_complex():
            return torch.view_as_complex(torch.view_as_real(args[0])[*args[1], :])
        return super().__torch_function__(func, types, args, kwargs)


@contextmanager
def _quietly() -> Iterator[None]:
    """The exporter remarks on packages that we do not use, and on what our own check decides."""
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
