"""The `modes` features: the ECG's empirical mode decomposition (Huang et al., 1998), a minute at a time."""

import numpy as np

from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.core.extras import require
from fedapnea.shared.features.names import MODE_COUNT, REMAINDER
from fedapnea.shared.features.waveform import FS

# PyEMD's own test for a finished mode takes 70 times as long on an ECG. Ten is Wu and Huang's (2009) advice.
_SIFTINGS = 10


def modes_features(waveform: Float32Array) -> Float32Array:
    """Return (mode, time): the quickest modes in order, then what is left. The rows add up to the ECG."""
    require("Empirical mode decomposition", "PyEMD")
    from PyEMD import EMD

    features = np.zeros((REMAINDER, waveform.shape[1]), dtype=np.float32)
    minute = round(MINUTE_S * FS)
    for start in range(0, waveform.shape[1], minute):
        segment = waveform[0, start : start + minute].astype(np.float64)
        if len(segment) >= FS and segment.any():
            sifter = EMD(FIXE=_SIFTINGS)
            sifter.emd(segment, max_imf=MODE_COUNT)
            modes, _ = sifter.get_imfs_and_residue()
            features[: len(modes), start : start + minute] = modes
    features[-1] = waveform[0] - features.sum(axis=0)
    return features
