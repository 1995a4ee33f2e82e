"""NumPy archives with `ecg`, one lead, and `fs`, its rate in Hz."""

from pathlib import Path

import numpy as np

from fedapnea import InputError
from fedapnea.plugins import Channels, Reader, Recording, Signal


class NpzReader(Reader):
    suffixes = (".npz",)

    def read(self, path: Path, channels: Channels) -> Recording:
        lead = channels.ecg or "ecg"
        with np.load(path) as arrays:
            if not {lead, "fs"} <= set(arrays):
                raise InputError(f"{path} needs the arrays {lead} and fs (found: {', '.join(arrays)}).")
            ecg = Signal.from_array(arrays[lead], float(arrays["fs"]), (lead,))
        return Recording(path.stem, ecg.duration_s, ecg=ecg)
