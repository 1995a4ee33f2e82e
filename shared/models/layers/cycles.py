"""Fixed features of the minutes round each moment: which rhythms a trace has, and how regular they are.

With a hundred people to learn from, a small network on these does better than a deep one on the scalogram.
They change slowly, so they are given once in each frame of `FRAME_STEPS` steps. Each is shifted by
its usual value in real nights, and scaled to a spread of about 1.
"""

from itertools import pairwise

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
_USUAL_LEVEL = -5.0  # Taken away, so that running sums keep their digits.
_USUAL_SPECTRUM = ((0, 0.1), (5, 0.42), (9, 0.33), (12, -0.14), (15, -0.15), (19, -1.0))  # Band and height.
_APNEA_BANDS, _PRESSURE_BANDS, _BREATH_BANDS = slice(2, 9), slice(9, 13), slice(13, None)
_LAG_RUNS = (slice(2, 9), slice(10, 15, 2), slice(17, 21, 3), slice(24, 25))
_LAGS = [lag for run in _LAG_RUNS for lag in range(run.stop)[run]]
"""In steps: cycles from 20 s to 2 minutes, and their halves."""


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
    return _spectrum(_spectra(bands, present))


def cycle_features(trace: Tensor, bands: Tensor, present: Tensor) -> Tensor:
    """Add to `spectrum_features` how breathing waxes and wanes, and how clear the strongest cycle is.

    A maximum over the cycle's length carries what was learned at one length over to all the others.
    """
    spectra = _spectra(bands, present)
    steps = torch.cat([torch.log(modulations(bands) / 0.06 + 0.1), _autocorrelations(trace, bands)], dim=1)
    swings, repeats = _smooth_by_each(to_frames(steps), _CYCLE_FRAMES, present).split(
        [MODULATIONS, 3 * len(_LAGS)], dim=2
    )
    by_rate, by_lag = swings.unflatten(2, (4, -1)), repeats.unflatten(2, (3, -1))
    swing, spectrum = by_rate.mean(dim=2), _centred(spectra[:, 1:2])
    cycles = [
        2.4 * (swings - 0.25),
        2.7 * (by_rate.amax(dim=3) - 0.7),
        6.5 * (_prominence(by_rate, 1).amax(dim=3) - 0.35),
        7 * (by_lag[..., 2:, :].amax(dim=3) - 0.22),
        7 * (by_lag.amin(dim=3) + 0.35),
        4.5 * (_highest(_prominence(swing + spectrum[:, :, :7], 1)) - 0.43),
        1.6 * (_highest(swing + spectrum[:, :, 1:8]) - 1.2),
    ]
    return torch.cat([_spectrum(spectra), _peaks(spectra), torch.cat(cycles, dim=2).flatten(1, 2)], dim=1)


def against_mean(bands: Tensor, present: Tensor) -> Tensor:
    """Return how each band stands to its mean over the whole input, since every heart has its own usual."""
    frames, weight = to_frames(bands) - _USUAL_LEVEL, present + 0.01
    mean = (frames * weight).mean(dim=2, keepdim=True) / weight.mean(dim=2, keepdim=True)
    return 2 * smooth(frames - mean, _SPECTRUM_FRAMES[1], present)


def _smooth_by_each(frames: Tensor, lengths: tuple[int, ...], present: Tensor) -> Tensor:
    """Return (example, length, row, frame)."""
    return torch.stack([smooth(frames, length, present) for length in lengths], dim=1)


def _spectra(bands: Tensor, present: Tensor) -> Tensor:
    return _smooth_by_each(to_frames(bands) - _USUAL_LEVEL, _SPECTRUM_FRAMES, present)


def _spectrum(spectra: Tensor) -> Tensor:
    """What comes and goes, and what stays. How lively a heart is overall is left out."""
    brief, medium, lasting = spectra.unbind(dim=1)
    shape = _centred(lasting) - _usual_spectrum(lasting.device)
    return torch.cat([2.5 * (brief - lasting), 4.5 * (medium - lasting), 3 * shape], dim=1)


def _usual_spectrum(device: torch.device) -> Tensor:
    """Made on the device, which would have to stop to be sent a list."""
    band = torch.arange(BANDS, device=device)[:, None]
    usual = torch.full_like(band, _USUAL_SPECTRUM[0][1], dtype=torch.float32)
    for (first, low), (last, high) in pairwise(_USUAL_SPECTRUM):
        usual = usual + (band - first).clamp(0, last - first) * ((high - low) / (last - first))
    return usual


def _peaks(spectra: Tensor) -> Tensor:
    narrow, wide, height = _prominence(spectra, 1), _prominence(spectra, 2), _centred(spectra)
    peaks = [
        7.5 * (_highest(narrow[:, :, :9]) - 0.35),
        7 * (_highest(narrow[:, :, 12:]) - 0.27),
        3.4 * (_highest(wide[:, :, :8]) - 0.55),
        3 * (_highest(wide[:, :, 11:]) - 0.58),
        2.5 * (_highest(height[:, :, _APNEA_BANDS]) - 0.8),
        3.7 * (_highest(height[:, :, _PRESSURE_BANDS]) - 0.38),
        2 * (_highest(height[:, :, _BREATH_BANDS]) - 0.12),
    ]
    return torch.cat(peaks, dim=2).flatten(1, 2)


def _highest(values: Tensor) -> Tensor:
    return values.amax(dim=-2, keepdim=True)


def _centred(values: Tensor) -> Tensor:
    return values - values.mean(dim=-2, keepdim=True)


def _prominence(values: Tensor, reach: int) -> Tensor:
    """How far each row of (..., row, frame) stands above the two that are `reach` away."""
    return values[..., reach:-reach, :] - (values[..., : -2 * reach, :] + values[..., 2 * reach :, :]) / 2


def _autocorrelations(trace: Tensor, bands: Tensor) -> Tensor:
    """Of the trace, its slope and the strength of breathing in it, at each of `_LAGS`."""
    level = step_means(trace[:, None]).to(bands.dtype)
    slope = level - functional.pad(level, (1, -1))
    series = torch.cat([level, slope, bands[:, 14:18].mean(dim=1, keepdim=True) - _USUAL_LEVEL], dim=1)
    everywhere = torch.ones_like(level)
    series = series - smooth(series, 9, everywhere)
    series = series / (smooth(series.square(), 29, everywhere).clamp(min=0) + 1e-6).sqrt()
    most = _LAGS[-1]
    shifted = functional.pad(series, (most, most)).unfold(-1, 2 * most + 1, 1).transpose(2, 3)
    by_lag = shifted[:, :, most:] + shifted[:, :, : most + 1].flip(2)
    around = torch.cat([by_lag[:, :, lags] for lags in _LAG_RUNS], dim=2)
    return (series[:, :, None] * around / 2).flatten(1, 2)
