"""Running a network over a night."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from client.mirroring import MARGIN_S, mirrored
from client.nights import Night
from shared.arrays import Float32Array, FloatArray
from shared.detector import Architecture, Sensor, Weights
from shared.errors import InputError
from shared.events import MINUTE_S, Events
from shared.models import Task
from shared.models.network import build_network
from shared.training.examples import STEP_S
from shared.training.segments import Segments
from shared.views.heart import FS

# A student's logit says that an apnea ends within 15 s of its time. So the windows centred from 20 s to
# 60 s into a minute hold the apneas that end from 5 s to 75 s: those that cover 5 s of that minute.
_STUDENT_OFFSETS_S = np.arange(20.0, MINUTE_S + 1, STEP_S)
_ECG_OFFSETS_S = np.arange(STEP_S / 2, MINUTE_S, STEP_S)


@dataclass(frozen=True, eq=False)
class Scan:
    """A network's logits through one night."""

    task: Task
    times_s: FloatArray
    logits: FloatArray

    def at(self, times_s: FloatArray) -> FloatArray:
        return np.interp(times_s, self.times_s, self.logits)

    def minutes(self, starts_s: FloatArray) -> FloatArray:
        """Return one logit for each minute."""
        if self.task == "ecg":
            return self.at(starts_s[:, None] + _ECG_OFFSETS_S).mean(axis=1)
        return self.at(starts_s[:, None] + _STUDENT_OFFSETS_S).max(axis=1)


class SegmentScan:
    """The logits of a network that reads one segment at a time. Only those asked for are worked out."""

    def __init__(self, read: Callable[[FloatArray], FloatArray]) -> None:
        self._read = read
        self._known: dict[float, float] = {}

    def at(self, times_s: FloatArray) -> FloatArray:
        new = sorted(set(times_s.tolist()) - self._known.keys())
        self._known.update(zip(new, self._read(np.array(new))[:, 0].tolist(), strict=True))
        return np.array([self._known[time_s] for time_s in times_s.tolist()])

    def minutes(self, starts_s: FloatArray) -> FloatArray:
        return self.at(starts_s + MINUTE_S / 2)


class Scanner:
    """A network, ready to read nights."""

    def __init__(self, architecture: Architecture, weights: Weights, device: torch.device) -> None:
        self._architecture = architecture
        self._network = build_network(architecture, weights).to(device).eval()
        self._device = device

    def __call__(self, night: Night) -> Scan | SegmentScan:
        self.check_sensor(night.record, night.sensor)
        name = self._architecture.entry.view
        if name == "heart":
            return self.scan_in_context(night.view(name), night.unusable_ecg())
        return self.scan_as_needed(night.view(name))

    def check_sensor(self, record: str, sensor: Sensor | None) -> None:
        own = self._architecture.sensor
        if own is not None and sensor != own:
            raise InputError(
                f"{record} has a BCG of {sensor}, and this model reads only {own}. "
                "Train a model for this sensor."
            )

    def scan(self, view: Float32Array) -> Scan:
        return Scan(self._architecture.entry.task, *self._network.layout.scan(view, self._forward))

    def scan_as_needed(self, view: Float32Array) -> Scan | SegmentScan:
        layout = self._network.layout
        if isinstance(layout, Segments):
            return SegmentScan(partial(layout.read, view, forward=self._forward))
        return self.scan(view)

    def scan_in_context(self, view: Float32Array, unusable: Events) -> Scan:
        """Scan a view of traces, whose ends and losses are first filled with mirror images."""
        scan = self.scan(mirrored(view, unusable))
        times_s = scan.times_s - MARGIN_S
        inside = (times_s > 0) & (times_s < view.shape[1] / FS)
        return Scan(scan.task, times_s[inside], scan.logits[inside])

    def _forward(self, inputs: Float32Array) -> FloatArray:
        with torch.inference_mode():
            return self._network(torch.from_numpy(inputs).to(self._device)).cpu().numpy().astype(np.float64)
