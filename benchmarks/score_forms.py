"""How many minutes keep their call when one ECG is saved in each form that the readers know.

Usage, from the repository's root: python -m benchmarks.score_forms night.edf
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from fedapnea.client.io import read
from fedapnea.client.scoring.model import load_model
from fedapnea.client.scoring.night import ScoredNight, score_night
from tests.client.io.forms import FORMS, LOSSES_S


def predicted(night: ScoredNight, minutes: int) -> np.ndarray:
    """Return 1 for apnea, 0 for normal, and -1 for a minute that is unusable or missing."""
    own = np.where(night.usable, night.apnea, -1)[:minutes]
    return np.pad(own, (0, minutes - len(own)), constant_values=-1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("night", type=Path)
    model = load_model()
    clean = score_night(read(parser.parse_args().night), model)
    ecg, minutes = clean.recording.ecg, len(clean.start_s)
    shares, shifts = {}, []
    for name, save in FORMS.items():
        with tempfile.TemporaryDirectory() as folder:
            night = score_night(read(*save(ecg.read()[0].astype(np.float64), ecg.fs, Path(folder))), model)
        same, lost = predicted(night, minutes) == predicted(clean, minutes), predicted(night, minutes) < 0
        shares[name] = same.mean()
        if name not in LOSSES_S:
            shifts.append(np.nanmax(np.abs(night.probability - clean.probability[: len(night.start_s)])))
        if not same.all():
            gap = " (the form has a gap)" * (name in LOSSES_S)
            print(f"{name}{gap}: {same.sum()} of {minutes} the same, {(lost & ~same).sum()} not scored")
    print(f"{sum(share == 1 for share in shares.values())} of {len(shares)} forms keep every prediction.")
    print(f"The lowest share is {min(shares.values()):.0%}.")
    print(f"Without a gap, no probability moves by more than {max(shifts):.3f}.")


if __name__ == "__main__":
    main()
