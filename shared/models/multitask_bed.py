"""The default student: `any-bed`, averaged with a copy of its teacher that reads the bed's heartbeats.

The copy is frozen, because training it on a few beds made it worse. It is left out of training altogether:
a student that could reproduce its teacher, mistakes and all, never learned to read breathing. With a teacher
that is not `multitask`, this is `any-bed` alone.
"""

import torch
from torch import Tensor

from fedapnea.shared.features import bed
from fedapnea.shared.models.any_bed import AnyBedStudent, highest_nearby
from fedapnea.shared.models.detector import Architecture, Detector
from fedapnea.shared.models.layers.cycles import smooth
from fedapnea.shared.models.layers.encoders import step_means
from fedapnea.shared.models.multitask import MultitaskNet

_TEACHER = "multitask"
_TEACHER_SHARE = 0.5
_TRUST_STEPS = 13  # The teacher's share falls where beats are lost within a minute.


class MultitaskStudent(AnyBedStudent):
    teacher_share: Tensor

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        self.heart = MultitaskNet(Architecture(name=_TEACHER)).requires_grad_(False)
        self.register_buffer("teacher_share", torch.zeros(1))

    def start_from(self, teacher: Detector) -> None:
        if teacher.architecture.name == _TEACHER:
            self.heart.load_state_dict({name: torch.tensor(array) for name, array in teacher.weights.items()})
            self.teacher_share.fill_(_TEACHER_SHARE)

    def forward(self, inputs: Tensor) -> Tensor:
        own = super().forward(inputs)
        if self.training:
            return own
        minute = self.heart(inputs[:, bed.INTERVAL : bed.HAS_BEATS + 1])[:, None].to(inputs.dtype)
        beats = step_means(inputs[:, bed.HAS_BEATS, None]).to(inputs.dtype)
        trust = smooth(beats, _TRUST_STEPS, torch.ones_like(beats)).square()
        # The teacher says whether apneas are going on. The windows in which they end stay the student's.
        level = highest_nearby(own[:, None])
        return own + (self.teacher_share * trust * (minute - level))[:, 0].to(own.dtype)
