"""What rounds of Gaussian noise on a Poisson sample of people cost, by Opacus's Rényi accountant."""

import logging
import math
import warnings
from collections.abc import Iterable
from functools import cache, lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.protocol.messages import LEAST_NOISE, MOST_NOISE, Noise
from fedapnea.shared.protocol.settings import JobSettings

# Every order gives a valid bound, and the best is taken. Opacus's own stop at 63, too low for epsilon 0.1.
_ORDERS = (1.1, 1.25, *np.arange(1.5, 8, 0.25).tolist(), *range(8, 33), 40, 48, 64, 96, 128, 192, 256, 512)


class Rounds(NamedTuple):
    """Noisy rounds of one kind."""

    sampling_rate: float
    multiplier: float
    number: int


def epsilon_of(history: Iterable[Rounds], delta: float) -> float:
    """Return what all these rounds together cost a person who could be drawn in each."""
    costs = [number * _cost_of_one(rate, multiplier) for rate, multiplier, number in history if number]
    if not costs:
        return 0.0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Optimal order is the")  # The bound holds all the same.
        epsilon, _ = _accountant().get_privacy_spent(orders=_ORDERS, rdp=sum(costs), delta=delta)
    return max(float(epsilon), 0.0)


def plan_noise(settings: JobSettings, models: int) -> Noise | None:
    """Return the least noise with which the rounds of so many models stay within the job's epsilon."""
    if settings.epsilon is None:
        return None
    rounds = settings.rounds * models
    multiplier = _least_multiplier(settings.epsilon, settings.delta, settings.sampling_rate, rounds)
    return Noise(
        multiplier=multiplier, clip=settings.clip, sampling_rate=settings.sampling_rate, job_rounds=rounds
    )


@lru_cache(maxsize=64)
def _least_multiplier(epsilon: float, delta: float, sampling_rate: float, rounds: int) -> float:
    def excess(log_multiplier: float) -> float:
        return math.log1p(
            epsilon_of([Rounds(sampling_rate, math.exp(log_multiplier), rounds)], delta)
        ) - math.log1p(epsilon)

    root = brentq(excess, math.log(LEAST_NOISE), math.log(MOST_NOISE / 2), xtol=1e-5)
    return float(f"{math.exp(root) * 1.0001:.6g}")  # On the safe side of the root, on any machine.


@lru_cache(maxsize=1024)
def _cost_of_one(sampling_rate: float, multiplier: float) -> FloatArray:
    return _accountant().compute_rdp(q=sampling_rate, noise_multiplier=multiplier, steps=1, orders=_ORDERS)


@cache
def _accountant() -> ModuleType:
    """Opacus takes 2 s to import, and would set up the logging of a program that has not done so."""
    logging.root.addHandler(placeholder := logging.NullHandler())
    try:
        from opacus.accountants.analysis import rdp
    finally:
        logging.root.removeHandler(placeholder)
    return rdp
