"""A model as ONNX, checked against PyTorch before it is written."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import onnx
import torch

from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.core.events import STEP_S
from fedapnea.shared.core.plugins import PluginError, describe
from fedapnea.shared.export.onnx_tracing import INPUT, trace_network, trace_plugin, trace_recurrent
from fedapnea.shared.features import bed, heart
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.models.network import Network, build_network
from fedapnea.shared.samplers.windows import WindowSampler
from fedapnea.shared.storage.output import output_file

TOLERANCE = 1e-4
_CHANNELS = {"heart": heart.CHANNELS, "bed": bed.CHANNELS}
_FLAGS = {"heart": [heart.USABLE, heart.HAS_AMPLITUDE], "bed": [bed.HAS_BEATS, bed.HAS_BREATHING]}
_PER_STEP = round(STEP_S * heart.FS)
_TRACED_STEPS, _CHECKED_STEPS = 120, (13, 727)  # Other lengths, so that a length frozen in tracing shows.


def export_onnx(detector: Detector, metadata: Mapping[str, str], path: Path) -> float:
    """Write the whole network, with `metadata`. Returns the largest difference from PyTorch's logits."""
    if detector.architecture.entry.reads_segments:
        exportable = ", ".join(name for name, entry in MODELS.items() if not entry.reads_segments)
        raise InputError(
            f"A {detector.architecture.name} model cannot be exported: a model that reads a segment at a "
            f"time, as the published ECG models do, runs only in fedapnea. Train one of: {exportable}."
        )
    network = build_network(detector.architecture, detector.weights).eval()
    try:
        model = _trace(detector, network)
        onnx.helper.set_model_props(model, dict(sorted(metadata.items())))
        content = model.SerializeToString()
        error = _largest_difference(content, detector, network)
    except Exception as failure:
        if not detector.architecture.entry.plugin:
            raise
        raise PluginError(
            f"PyTorch cannot export {detector.architecture.name} for nights of any length: "
            f"{describe(failure.__cause__ or failure)}. It still works in `fedapnea score`."
        ) from failure
    if not error <= TOLERANCE:
        raise FedapneaError(
            f"The ONNX model differs from PyTorch's by {error:.1g}, so it was not written. "
            "Try other versions of onnxscript and onnxruntime."
        )
    with output_file(path) as temporary:
        temporary.write_bytes(content)
    return error


def _trace(detector: Detector, network: Network) -> onnx.ModelProto:
    trace = trace_network
    if detector.architecture.entry.plugin:
        is_recurrent = any(isinstance(layer, torch.nn.RNNBase) for layer in network.modules())
        trace = trace_recurrent if is_recurrent else trace_plugin
    example = torch.from_numpy(_synthetic_input(detector, network, _TRACED_STEPS))
    if isinstance(network.sampler, WindowSampler):
        return trace(network, example, {0: torch.export.Dim("windows")})
    return trace(network, example, {2: _PER_STEP * torch.export.Dim("steps", min=2)})


def _largest_difference(content: bytes, detector: Detector, network: Network) -> float:
    os.environ["ORT_DISABLE_TELEMETRY"] = (
        "1"  # Its official builds report to their maker, from the import on.
    )
    import onnxruntime

    session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
    # A user's network need not run in double precision.
    logits = _single_logits if detector.architecture.entry.plugin else exact_logits
    probes = [_synthetic_input(detector, network, steps) for steps in _CHECKED_STEPS]
    return float(
        np.max([np.abs(session.run(None, {INPUT: x})[0] - logits(network, x)).max() for x in probes])
    )


def _single_logits(network: Network, inputs: Float32Array) -> FloatArray:
    with torch.inference_mode():
        return network(torch.tensor(inputs)).double().numpy()


def exact_logits(network: Network, inputs: Float32Array) -> FloatArray:
    """Run PyTorch in double precision. In single, its running sums lose digits as a night goes on."""
    with torch.inference_mode():
        return copy.deepcopy(network).double()(torch.from_numpy(inputs).double()).numpy()


def _synthetic_input(detector: Detector, network: Network, steps: int) -> Float32Array:
    rng = np.random.default_rng(steps)
    sensor, feature_set = detector.architecture.sensor, detector.architecture.entry.feature_set
    if sensor and isinstance(network.sampler, WindowSampler):
        return rng.standard_normal((2 + steps % 3, sensor.channels, network.sampler.length), dtype=np.float32)
    inputs = 0.05 * rng.standard_normal((1, _CHANNELS[feature_set], steps * _PER_STEP), dtype=np.float32)
    inputs[:, _FLAGS[feature_set]] = np.arange(inputs.shape[2]) % 1000 < 900
    return inputs
