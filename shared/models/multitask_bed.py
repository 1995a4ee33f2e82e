"""The default BCG student: `multitask` on the heartbeats in the bed, and a correction from its other traces.

It starts as its teacher, so it has only to learn what a bed adds and what a bed gets wrong.
"""

import torch
from torch import Tensor
from torch.nn import functional

from fedapnea.shared.core.events import STEP_S, WINDOW_S
from fedapnea.shared.features import bed
from fedapnea.shared.models.any_bed import BedStudent
from fedapnea.shared.models.detector import Architecture, Detector
from fedapnea.shared.models.layers import cycles
from fedapnea.shared.models.layers.encoders import ContextStack, convolution, step_means
from fedapnea.shared.models.multitask import MultitaskNet
from fedapnea.shared.samplers.multitask import Output

_TEACHER = "multitask"
_WINDOW_STEPS = round(WINDOW_S / STEP_S) - 1
_BEATS_STEPS = 13


class MultitaskStudent(BedStudent):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.heart = MultitaskNet(Architecture(name=_TEACHER))
        self.from_heart = convolution(self.heart.local_width, self.width, 1)
        self.side = self.side_layers()
        self.context = ContextStack(self.width, layers=4)  # The longer context comes from the heart.

    def start_from(self, teacher: Detector) -> None:
        if teacher.architecture.name == _TEACHER:
            self.heart.load_state_dict({name: torch.tensor(array) for name, array in teacher.weights.items()})

    def forward(self, inputs: Tensor) -> Tensor:
        logits, hidden = self.heart.read(inputs[:, bed.INTERVAL : bed.HAS_BEATS + 1])
        # The student's question is whether an event ends in the window round each step.
        ends = logits[:, Output.END.value, None]
        in_window = functional.max_pool1d(ends, _WINDOW_STEPS, stride=1, padding=_WINDOW_STEPS // 2)
        beats = step_means(inputs[:, bed.HAS_BEATS, None]).to(inputs.dtype)
        trust = cycles.smooth(beats, _BEATS_STEPS, torch.ones_like(beats)).to(hidden.dtype)
        steps = self.from_heart(hidden) * trust[:, None] + self.read_side(inputs)
        from_teacher = (in_window + logits[:, Output.MINUTE.value, None]) / 2
        return (trust * from_teacher)[:, 0] + self.context(steps)
