import numpy as np

from benchmarks.speed import ecg
from benchmarks.speed.signals import ECG_FS, write_repeated
from fedapnea.simulation.synthetic import synth_night


def test_dhr_and_lf_hf_match_the_plain_way_with_neurokit_and_welch(tmp_path):
    night = synth_night(minutes=10, ahi=40, ecg_fs=ECG_FS, bed="piezo-film").recording
    path = write_repeated(tmp_path / "night.edf", night.ecg.read(), ECG_FS, "ECG", 1)
    ours, plain = ecg.ours(path), ecg.plain(path)
    # Not EDR: ours is of the R amplitudes, and NeuroKit's of the heart rate.
    for name in ("dhr", "lfhf"):
        error = np.abs(ours[name] / plain[name] - 1)[60:-60]
        # NeuroKit times a beat to the whole sample, which alone moves both by a few percent.
        assert np.median(error) < 0.05
        assert np.percentile(error, 90) < 0.15
