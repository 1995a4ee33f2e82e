"""A round's optimisers, on PyTorch's functions. Its classes import its compiler, which takes seconds."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.optim.adamw import adamw
from torch.optim.sgd import sgd

_BETAS = (0.9, 0.99)


class Sgd:
    def __init__(self, parameters: Sequence[Tensor]) -> None:
        self._parameters = parameters

    @torch.no_grad()
    def step(self, rate: float) -> None:
        parameters, gradients, momenta = _columns(
            [(own, own.grad, None) for own in self._parameters if own.grad is not None]
        )
        sgd(
            parameters, gradients, momenta,
            lr=rate, weight_decay=0, momentum=0, dampening=0, nesterov=False, maximize=False,
        )  # fmt: skip


class AdamW:
    def __init__(self, parameters: Sequence[Tensor], weight_decay: float) -> None:
        self._weight_decay = weight_decay
        self._state = [
            (own, torch.zeros_like(own), torch.zeros_like(own), torch.zeros(())) for own in parameters
        ]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        moved = [(own, own.grad, *state) for own, *state in self._state if own.grad is not None]
        parameters, gradients, means, squares, steps = _columns(moved)
        adamw(
            parameters, gradients, means, squares, [], steps,
            lr=rate, weight_decay=self._weight_decay, beta1=_BETAS[0], beta2=_BETAS[1],
            eps=1e-8, amsgrad=False, maximize=False, has_complex=any(map(torch.is_complex, parameters)),
        )  # fmt: skip


def _columns(rows: Sequence[tuple[Tensor | None, ...]]) -> list[list[Any]]:
    return [list(column) for column in zip(*rows, strict=True)]
