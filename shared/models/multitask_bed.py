"""The default student: its teacher's reading of the heartbeats in the bed, corrected by `any-bed`.

It starts as its teacher, so it has only to learn what a bed adds and what a bed gets wrong. The copy of the
teacher is frozen, because training it on a few beds made it worse. With a teacher that is not `multitask`,
the copy starts with no say.
"""

from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from fedapnea.shared.core.events import STEP_S, WINDOW_S
from fedapnea.shared.features import bed
from fedapnea.shared.models.any_bed import AnyBedStudent, highest_nearby
from fedapnea.shared.models.detector import Architecture, Detector
from fedapnea.shared.models.layers.cycles import smooth
from fedapnea.shared.models.layers.encoders import as_image, convolution, step_means, zeroed
from fedapnea.shared.models.multitask import MINUTE_SHARE, MultitaskNet
from fedapnea.shared.samplers.multitask import Output

_TEACHER = "multitask"
_WINDOW_STEPS = round(WINDOW_S / STEP_S) - 1
_TRUST_STEPS = 7
_BRIDGE_STEPS = 49  # Where the beats are lost, the minutes up to four either way stand in.


class MultitaskStudent(AnyBedStudent):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        self.heart = MultitaskNet(Architecture(name=_TEACHER)).requires_grad_(False).eval()
        self.from_heart = zeroed(convolution(2, 1, 1))

    def start_from(self, teacher: Detector) -> None:
        if teacher.architecture.name == _TEACHER:
            self.heart.load_state_dict({name: torch.tensor(array) for name, array in teacher.weights.items()})
            nn.init.ones_(self.from_heart.weight)
            zeroed(self.context.logit)

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        self.heart.eval()
        return self

    def forward(self, inputs: Tensor) -> Tensor:
        return super().forward(inputs) + self.from_heart(as_image(self._read_heart(inputs)))[:, 0, 0]

    def _read_heart(self, inputs: Tensor) -> Tensor:
        """Return the logit of an apnea minute, and how far each window lies below the best one near it."""
        logits = self.heart.outputs(inputs[:, bed.INTERVAL : bed.HAS_BEATS + 1]).to(inputs.dtype)
        minute, end = logits[:, Output.MINUTE.value, None], logits[:, Output.END.value, None]
        beats = step_means(inputs[:, bed.HAS_BEATS, None]).to(inputs.dtype)
        trust = smooth(beats, _TRUST_STEPS, torch.ones_like(beats)).square()
        window = functional.max_pool1d(end - MINUTE_SHARE * minute, _WINDOW_STEPS, 1, _WINDOW_STEPS // 2)
        timing = window - highest_nearby(highest_nearby(window))
        bridged = trust * minute + (1 - trust) * smooth(minute, _BRIDGE_STEPS, trust.square())
        return torch.cat([bridged, trust * timing], dim=1)
