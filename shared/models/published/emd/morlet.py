"""The wavelet scalogram of a segment, as a picture for an image network.

It is a layer, so that it runs on the device and a night takes no room on disk as pictures.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import adaptive_avg_pool1d

from fedapnea.shared.features.waveform import FS

HIGHEST_HZ, LOWEST_HZ = 40.0, 0.5  # The band of the feature set.
CYCLES = 6.0


class MorletScalogram(nn.Module):
    """From (example, 1, time) to (example, 3, size, size), with the quickest rhythm in the top row."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size

    def forward(self, inputs: Tensor) -> Tensor:
        pictures = torch.stack([self._picture(segment) for segment in inputs.float()])
        spread, mean = torch.std_mean(pictures, dim=(1, 2), keepdim=True)
        return ((pictures - mean) / (spread + 1e-6))[:, None].expand(-1, 3, -1, -1)

    def _picture(self, segment: Tensor) -> Tensor:
        return adaptive_avg_pool1d(magnitudes(segment[0], self.size), self.size)


def magnitudes(segment: Tensor, rows: int) -> Tensor:
    """Return the size of the complex Morlet transform as (row, time), with wavelets of unit energy."""
    centres_hz = torch.logspace(math.log10(HIGHEST_HZ), math.log10(LOWEST_HZ), rows, device=segment.device)
    widths_s = CYCLES / (2 * math.pi * centres_hz[:, None])
    hz = torch.fft.rfftfreq(len(segment), 1 / FS, device=segment.device)
    exponents = (-2 * (math.pi * widths_s * (hz - centres_hz[:, None])) ** 2).clamp(min=-30)  # No denormals.
    spectra = (2 * math.sqrt(math.pi) * widths_s).sqrt() * exponents.exp()
    transform = torch.fft.ifft(torch.fft.rfft(segment) * spectra, len(segment))
    return (transform.real.square() + transform.imag.square()).sqrt()
