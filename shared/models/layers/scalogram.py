"""A fixed bank of filters, from the slowest cycle of apneas to the quickest breathing."""

import math
from functools import lru_cache

import torch
from torch import Tensor

from fedapnea.shared.core.events import STEP_S
from fedapnea.shared.features.heart import FS

BANDS = 20
LOWEST_HZ, HIGHEST_HZ = 0.008, 0.6
_BANDWIDTH = 0.2  # Each filter is a Gaussian in the logarithm of frequency, with this standard deviation.
_FLOOR = 1e-3  # A swing of a thousandth is below what beat times resolve.
_DECIMATION = round(STEP_S * FS / 2)
_CARRIERS = 4  # Groups of three bands, from 0.05 Hz up.
_CYCLES = 7
_CYCLES_HZ = LOWEST_HZ, 0.04
MODULATIONS = _CARRIERS * _CYCLES


def scalogram(trace: Tensor) -> Tensor:
    """Return the log amplitude of (example, time) in each band, as (example, band, step).

    On a logarithmic scale a livelier heart is only an offset, and a longer cycle only a shift.
    """
    length = trace.shape[-1]
    kept = length // _DECIMATION
    bands = torch.fft.rfft(trace)[:, None, : 2 * kept] * _filters(length, trace.device)
    # Folding the spectrum gives the same samples as the full inverse transform, but only those we keep.
    analytic = torch.fft.ifft(bands[..., :kept] + bands[..., kept:])
    power = analytic.real.square() + analytic.imag.square()
    per_step = (power[..., ::2] + power[..., 1::2]) / (2 * _DECIMATION**2)
    return torch.log(per_step + _FLOOR**2) / 2


def modulations(bands: Tensor) -> Tensor:
    """Return how strongly the quick bands of a scalogram swing at each rate at which apneas recur.

    This is the second order of a scattering transform (Andén and Mallat, 2014).
    """
    steps = bands.shape[-1]
    carriers = bands[:, -3 * _CARRIERS :].unflatten(1, (_CARRIERS, 3)).mean(dim=2)
    hz = torch.arange(steps, device=bands.device) / (steps * STEP_S)
    analytic = torch.fft.ifft(torch.fft.fft(carriers[:, :, None]) * _gaussians(hz, *_CYCLES_HZ, _CYCLES))
    return (analytic.real.square() + analytic.imag.square()).sqrt().flatten(1, 2)


@lru_cache(maxsize=4)
def _filters(length: int, device: torch.device) -> Tensor:
    hz = torch.fft.rfftfreq(length, 1 / FS)[: 2 * (length // _DECIMATION)]
    return _gaussians(hz, LOWEST_HZ, HIGHEST_HZ, BANDS).to(device)


def _gaussians(hz: Tensor, lowest_hz: float, highest_hz: float, count: int) -> Tensor:
    centres = torch.linspace(math.log(lowest_hz), math.log(highest_hz), count, device=hz.device)
    return torch.exp(-0.5 * ((hz.log() - centres[:, None]) / _BANDWIDTH) ** 2)
