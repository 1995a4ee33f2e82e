import numpy as np
import pytest

from fedapnea.client.io import find_recordings
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.core.traits import Traits
from fedapnea.shared.features import variability
from fedapnea.shared.features.modes import modes_features
from fedapnea.shared.features.published import published_features
from fedapnea.shared.features.variability import SEVEN_RANGES, hrv_features, seven_features
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from tests.shared.signals.hearts import beat_times, draw_ecg, ecg_recording


def heartbeats(beats_s, duration_s):
    return find_heartbeats(Recording("night", duration_s, beats_s=beats_s))


def features_of(name, recording):
    return published_features(name, recording, find_heartbeats(recording))


def test_the_seven_features_of_a_rhythm_that_alternates():
    beats = heartbeats(np.cumsum(np.tile([0.72, 0.78], 200)) - 0.5, 300)
    scaled = seven_features(beats, Traits(35, "female"))[:, round(150 * variability.FS)]
    low, high = np.array([*SEVEN_RANGES.values()]).T
    expected = [80, (60 / 0.72 + 60 / 0.78) / 2, 0.75, 0.06, 1, 35, 0]
    np.testing.assert_allclose(low + (scaled + 1) / 2 * (high - low), expected, atol=1e-4)


def test_a_minute_that_hangs_over_the_start_has_the_same_peaks_and_unknown_traits_lie_in_the_middle():
    features = seven_features(heartbeats(np.arange(0.25, 300, 0.75), 300), Traits())
    assert features[0, 0] == pytest.approx(features[0, 30])
    assert not features[5:].any()


@pytest.mark.parametrize(("row", "hz"), [(-3, 0.022), (-2, 0.08), (-1, 0.24)])
def test_a_swing_shows_in_its_own_band_at_its_own_size(row, hz):
    beats_s = beat_times(1200, lambda t: 0.6 + 0.03 * np.sqrt(2) * np.sin(2 * np.pi * hz * t))
    bands = hrv_features(heartbeats(beats_s, 1200))[-3:, 120]
    assert bands[row] == pytest.approx(0, abs=0.1)  # 0 is a standard deviation of 30 ms.
    assert np.sort(bands)[1] < -1.5


def test_the_waveform_is_the_same_whatever_the_rate_polarity_unit_and_offset():
    beats_s = np.arange(0.5, 89, 0.9)
    plain = features_of("waveform", ecg_recording(draw_ecg(beats_s, 90, 100), 100))
    other = features_of("waveform", ecg_recording(300 - 1000 * draw_ecg(beats_s, 90, 256), 256))
    assert plain.shape == other.shape == (1, 9000)
    assert np.abs(plain - other).max() < 0.1
    assert plain[0, 50::90].mean() == pytest.approx(1, abs=0.05)


def test_lost_signal_is_silent_in_the_waveform():
    ecg = draw_ecg(beat_times(120), 120, 100)
    ecg[3000:5000] = np.nan
    features = features_of("waveform", ecg_recording(ecg, 100, invalid=Events.of(80, 10)))[0]
    assert not features[3000:5000].any()
    assert not features[8000:9000].any()
    assert features[6000:7000].max() > 0.9


@pytest.mark.parametrize("name", ["features", "hrv", "tachogram", "waveform", "modes"])
def test_a_night_without_a_beat_gives_finite_features(name):
    assert np.isfinite(features_of(name, ecg_recording(np.full(6050, np.nan), 100))).all()


def test_the_modes_part_two_tones_and_add_up_to_the_signal():
    times_s = np.arange(6000) / 100
    quick, slow = np.sin(2 * np.pi * 11 * times_s), np.sin(2 * np.pi * 1.3 * times_s)
    modes = modes_features((quick + slow)[None].astype(np.float32))
    np.testing.assert_allclose(modes[:2, 300:-300], np.array([quick, slow])[:, 300:-300], atol=0.1)
    np.testing.assert_allclose(modes.sum(axis=0), quick + slow, atol=1e-5)


@pytest.mark.parametrize(
    ("dataset", "record", "traits"),
    [("apnea-ecg", "b01", Traits(44, "female")), ("slpdb", "slp01a", Traits(44, "male"))],
)
def test_a_public_data_set_gives_its_peoples_age_and_sex(dataset, record, traits, real_data):
    assert {entry.record: entry.traits for entry in find_recordings(real_data(dataset))}[record] == traits


def test_subjects_csv_gives_age_and_sex_and_what_cannot_be_read_is_unknown(tmp_path):
    for record in "abc":
        (tmp_path / f"{record}.edf").touch()
    (tmp_path / "subjects.csv").write_text("record,subject,Age,Sex\na,a,61,f\nb,b,>89,Male\nc,c,-1,2\n")
    found = [entry.traits for entry in find_recordings(tmp_path)]
    assert found == [Traits(61, "female"), Traits(None, "male"), Traits()]
