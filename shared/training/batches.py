"""A batch's way to the device. Only reading from disk is left to the CPU."""

import torch
from torch import Tensor

from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.samplers.examples import Batch


def to_device(batch: Batch, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """Return the inputs, targets and weights on `device`, without waiting for it."""
    inputs, targets, weights = (_send(array, device) for array in batch[:3])
    if batch.positions is not None:
        inputs = _resample(inputs, _send(batch.positions, device))
    return inputs, targets, weights


def _send(array: Float32Array, device: torch.device) -> Tensor:
    tensor = torch.from_numpy(array)
    if device.type == "cuda":  # Only a copy from pinned memory runs beside the previous step.
        return tensor.pin_memory().to(device, non_blocking=True)
    return tensor.to(device)


def _resample(inputs: Tensor, positions: Tensor) -> Tensor:
    before = positions.long()[:, None].expand(-1, inputs.shape[1], -1)
    return torch.lerp(inputs.gather(2, before), inputs[..., 1:].gather(2, before), positions.frac()[:, None])
