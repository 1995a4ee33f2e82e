"""Every form of an ECG gives the beats that were drawn into it."""

import pickle

import numpy as np
import pytest

from fedapnea.client.io import find_recordings, read
from fedapnea.shared.signals.ecg.r_peaks import find_r_peaks
from tests.client.io.files import spans
from tests.client.io.forms import FORMS, LOSSES_S
from tests.shared.signals.hearts import beat_times, draw_ecg

SECONDS, FS = 100, 200
BEATS_S = beat_times(SECONDS)
ECG = draw_ecg(BEATS_S, SECONDS, FS)


@pytest.mark.parametrize("name", FORMS)
def test_each_form_is_the_one_night_of_its_folder_and_gives_the_same_beats(tmp_path, name):
    path, channels = FORMS[name](ECG, FS, tmp_path)
    assert [entry.record.lower() for entry in find_recordings(tmp_path)] == ["night"]
    recording = pickle.loads(pickle.dumps(read(path, channels)))
    ecg = recording.ecg
    found_s = find_r_peaks(ecg.read()[0], ecg.fs).times_s if ecg else recording.beats_s

    first_s, last_s = LOSSES_S.get(name, (-9, -9))
    assert spans(recording.invalid) == [(first_s, last_s - first_s)] * (name in LOSSES_S)
    assert recording.duration_s == pytest.approx(SECONDS, abs=1.5)

    def comparable(times_s):
        return times_s[(times_s > 1) & (times_s < SECONDS - 2) & ((times_s < first_s) | (times_s > last_s))]

    np.testing.assert_allclose(comparable(found_s), comparable(BEATS_S), atol=0.004)
