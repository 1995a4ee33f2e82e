"""Run an exported ECG model on beat times, with NumPy, SciPy and onnxruntime alone.

Usage: python examples/run_onnx.py ecg.onnx beats.txt, where beats.txt has one clean beat time a line, in s.
Set ORT_DISABLE_TELEMETRY=1 first, or onnxruntime reports its use to its maker.
"""

import json
import sys

import numpy as np
import onnxruntime
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

session = onnxruntime.InferenceSession(sys.argv[1])
calibration = json.loads(session.get_modelmeta().custom_metadata_map["calibration"])
beats_s = np.loadtxt(sys.argv[2])

grid_s = np.arange(np.ceil(beats_s[-1] / 60) * 120) / 2  # Whole minutes at 2 Hz.
log_interval = np.log(np.interp(grid_s, beats_s[1:], np.diff(beats_s)))
features = np.zeros((1, 4, len(grid_s)), dtype=np.float32)
features[0, 0] = log_interval - gaussian_filter1d(log_interval, 120)
features[0, 1] = 1  # All of it is usable.

mirrored = np.pad(
    features, ((0, 0), (0, 0), (1800, 1800)), mode="reflect"
)  # 15 minutes of context at each end.
(logits,) = session.run(None, {"view": mirrored})
minutes = logits.reshape(-1, 12).mean(axis=1)[15:-15]
for probability in expit(calibration["slope"] * (minutes - calibration["offset"])):
    print(f"{probability:.4f}")
