"""Fixed features of the minutes round each moment: which rhythms a trace has, and how regular they are.

With a hundred people to learn from, a small network on these does better than a deep one on the scalogram.
They change slowly, so they are given once in each frame of `FRAME_STEPS` steps. All are scaled to about 1.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from fedapnea.shared.models.layers.encoders import step_means
from fedapnea.shared.models.layers.scalogram import BANDS, MODULATIONS, modulations

FRAME_STEPS = 4
SPECTRUM_FEATURES = 3 * BANDS
CYCLE_FEATURES = SPECTRUM_FEATURES + 2 * MODULATIONS + 53

_SPECTRUM_FRAMES = (3, 13, 43)  # Like Gaussians with standard deviations of 25 s, 100 s and 350 s.
_CYCLE_FRAMES = (7, 25)  # 60 s and 200 s.
_USUAL_SPECTRUM = np.interp(range(BANDS), (0, 5, 9, 12, 15, 19), (0.1, 0.42, 0.33, -0.14, -0.15, -1)).tolist()
_APNEA_BANDS, _PRESSURE_BANDS, _BREATH_BANDS = slice(2, 9), slice(9, 13), slice(13, None)
_LAGS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24)  # In steps: cycles from 20 s to 2 minutes, and halves.


def to_frames(steps: Tensor) -> Tensor:
    """Return the mean of (example, channel, step) in each frame."""
    padded = functional.pad(steps, (0, FRAME_STEPS - 1), mode="replicate")
    return padded.unfold(-1, FRAME_STEPS, FRAME_STEPS).mean(dim=-1)


def to_steps(frames: Tensor, like: Tensor) -> Tensor:
    """Interpolate (example, channel, 1, frame) to the steps of `like`."""
    steps = functional.interpolate(frames, scale_factor=(1, FRAME_STEPS), mode="bilinear")
    return functional.pad(steps, (0, like.shape[-1] - steps.shape[-1]))


def smooth(values: Tensor, length: int, present: Tensor) -> Tensor:
    """Return the mean under a triangle that reaches `length` places either way, of what is `present`."""
    weight = present + 0.01
    sums = torch.cat([values * weight, weight], dim=1)
    for _ in range(2):
        total = functional.pad(sums, (length // 2 + 1, length // 2)).cumsum(-1)
        sums = total[..., length:] - total[..., :-length]
    return sums[:, :-1] / sums[:, -1:]


def spectrum_features(bands: Tensor, present: Tensor) -> Tensor:
    """From a scalogram and the share of each frame that is present to (example, feature, frame)."""
    return _spectrum(*_spectra(bands, present))


def cycle_features(trace: Tensor, bands: Tensor, present: Tensor) -> Tensor:
    """Add to `spectrum_features` how breathing waxes and wanes, and how clear the strongest cycle is.

    A maximum over the cycle's length carries what was learned at one length over to all the others.
    """
    spectra = _spectra(bands, present)
    swings = to_frames(torch.log(modulations(bands) / 0.06 + 0.1))
    repeats = to_frames(_autocorrelations(trace, bands))
    features = [_spectrum(*spectra), *(_spectral_peaks(spectrum) for spectrum in spectra)]
    for length in _CYCLE_FRAMES:
        swing = smooth(swings, length, present)
        by_rate = swing.unflatten(1, (4, -1))
        by_lag = smooth(repeats, length, present).unflatten(1, (3, -1))
        features += [
            2.4 * (swing - 0.25),
            2.7 * (by_rate.amax(dim=2) - 0.7),
            6.5 * (_prominence(by_rate, 1).amax(dim=2) - 0.35),
            7 * (by_lag[:, :, 2:].amax(dim=2) - 0.22),
            7 * (by_lag.amin(dim=2) + 0.35),
            4.5 * (_prominence(by_rate.mean(dim=1) + spectra[1][:, :7], 1).amax(1, keepdim=True) - 0.43),
            1.6 * ((by_rate.mean(dim=1) + _centred(spectra[1])[:, 1:8]).amax(1, keepdim=True) - 1.2),
        ]
    return torch.cat(features, dim=1)


def _spectra(bands: Tensor, present: Tensor) -> list[Tensor]:
    frames = to_frames(bands) + 5  # About 0, so that running sums keep their digits.
    return [smooth(frames, length, present) for length in _SPECTRUM_FRAMES]


def _spectrum(brief: Tensor, medium: Tensor, lasting: Tensor) -> Tensor:
    """What comes and goes, and what stays. How lively a heart is overall is left out."""
    shape = _centred(lasting) - lasting.new_tensor(_USUAL_SPECTRUM)[:, None]
    return torch.cat([2.5 * (brief - lasting), 4.5 * (medium - lasting), 3 * shape], dim=1)


def _spectral_peaks(spectrum: Tensor) -> Tensor:
    narrow, wide, height = _prominence(spectrum, 1), _prominence(spectrum, 2), _centred(spectrum)
    peaks = [
        7.5 * (narrow[:, :9].amax(dim=1) - 0.35),
        7 * (narrow[:, 12:].amax(dim=1) - 0.27),
        3.4 * (wide[:, :8].amax(dim=1) - 0.55),
        3 * (wide[:, 11:].amax(dim=1) - 0.58),
        2.5 * (height[:, _APNEA_BANDS].amax(dim=1) - 0.8),
        3.7 * (height[:, _PRESSURE_BANDS].amax(dim=1) - 0.38),
        2 * (height[:, _BREATH_BANDS].amax(dim=1) - 0.12),
    ]
    return torch.stack(peaks, dim=1)


def _centred(spectrum: Tensor) -> Tensor:
    return spectrum - spectrum.mean(dim=1, keepdim=True)


def _prominence(values: Tensor, reach: int) -> Tensor:
    """How far each row of (..., row, frame) stands above the two that are `reach` away."""
    return values[..., reach:-reach, :] - (values[..., : -2 * reach, :] + values[..., 2 * reach :, :]) / 2


def _autocorrelations(trace: Tensor, bands: Tensor) -> Tensor:
    """Of the trace, its slope and the strength of breathing in it, at each of `_LAGS`."""
    level = step_means(trace[:, None]).to(bands.dtype)
    slope = level - functional.pad(level, (1, -1))
    series = torch.cat([level, slope, bands[:, 14:18].mean(dim=1, keepdim=True) + 5], dim=1)
    everywhere = torch.ones_like(level)
    series = series - smooth(series, 9, everywhere)
    series = series / (smooth(series.square(), 29, everywhere).clamp(min=0) + 1e-6).sqrt()
    most = _LAGS[-1]
    padded = functional.pad(series, (most, most + 1))
    around = [
        padded[..., most - lag : -most - lag - 1] + padded[..., most + lag : lag - most - 1] for lag in _LAGS
    ]
    return (series[:, :, None] * torch.stack(around, dim=2) / 2).flatten(1, 2)
