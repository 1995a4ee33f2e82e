from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import metrics

from fedapnea.client.inference.padding import fill_gaps
from fedapnea.client.io import read
from fedapnea.client.scoring.model import load_model
from fedapnea.client.scoring.model_output import student_events
from fedapnea.client.scoring.night import score_night
from fedapnea.client.scoring.summary import summarise
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Recording, Signal
from fedapnea.shared.features import heart
from fedapnea.shared.models.detector import Calibration, Sensor
from fedapnea.shared.models.prediction import Prediction
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from tests.client.scoring.models import save_untrained
from tests.shared.signals.hearts import beat_times, draw_ecg, ecg_recording


@pytest.fixture(scope="module")
def model():
    return load_model()


def beats_only(minutes, **fields):
    return Recording("night", 60 * minutes, beats_s=beat_times(60 * minutes), **fields)


@pytest.mark.parametrize(("record", "severity"), [("a01", "severe"), ("c01", "normal")])
def test_a_training_night_gets_the_clinics_severity(record, severity, model, real_data):
    assert summarise(score_night(read(real_data("apnea-ecg") / record), model)).severity == severity


def test_agreement_with_a_reference_is_scikit_learns(model, real_data):
    night = score_night(read(real_data("ucddb") / "ucddb002"), model)
    truth, probability = night.recording.reference.apnea[night.usable], night.probability[night.usable]
    agreement = summarise(night).reference
    assert agreement.auc == pytest.approx(metrics.roc_auc_score(truth, probability), abs=1e-4)
    assert agreement.sensitivity == pytest.approx(metrics.recall_score(truth, probability >= 0.5), abs=1e-4)


def test_the_ahi_is_per_hour_of_usable_recording(model, real_data):
    recording = read(real_data("apnea-ecg") / "a05")
    longer = replace(recording, duration_s=2 * recording.duration_s)
    whole, half_empty = (summarise(score_night(night, model)) for night in (recording, longer))
    assert half_empty.ahi == pytest.approx(whole.ahi, abs=1)
    assert "unusable" in half_empty.warnings[0]


@pytest.mark.parametrize(
    ("minutes", "usable", "given"),
    [(29, 29, False), (30, 30, True), (100, 49, False), (100, 50, True), (600, 239, False), (600, 240, True)],
)
def test_the_ahi_needs_half_an_hour_and_either_half_the_night_or_four_hours(minutes, usable, given, model):
    summary = summarise(score_night(replace(beats_only(usable), duration_s=60 * minutes), model))
    assert summary.usable_minutes == usable
    assert [value is not None for value in (summary.ahi, summary.ahi_low, summary.severity)] == [given] * 3
    assert any("withheld" in warning for warning in summary.warnings) != given


def test_a_minute_survives_a_loss_that_is_too_short_to_hide_an_apnea(model):
    night = score_night(beats_only(3, invalid=Events.of([20, 80], [6, 10])), model)
    assert night.usable.tolist() == [True, False, True]


@pytest.mark.parametrize(("duration_s", "minutes"), [(179, 3), (170, 2), (185, 3)])
def test_a_last_minute_counts_only_if_it_is_all_but_whole(duration_s, minutes, model):
    assert score_night(beats_only(duration_s / 60), model).usable.tolist() == [True] * minutes


def test_a_model_without_a_fitted_ahi_gives_no_interval_and_says_so(tmp_path):
    model = load_model(save_untrained(tmp_path / "own.safetensors", training_data={"simulated": True}))
    summary = summarise(score_night(beats_only(60), model))
    assert (summary.ahi, summary.ahi_low, summary.ahi_high) == (summary.apnea_minutes, None, None)
    assert "has no interval" in " ".join(summary.warnings)
    assert "learned from simulated" in " ".join(summary.warnings)


def test_a_paced_ecg_gets_a_warning(model):
    ecg = draw_ecg(np.arange(1, 299, 60 / 70), 300, 100)
    assert "pacemaker" in summarise(score_night(ecg_recording(ecg, 100), model)).warnings[0]


def test_the_shipped_model_ignores_r_amplitudes(model):
    beats_s = beat_times(300)
    features = heart.heart_features(
        find_heartbeats(ecg_recording(draw_ecg(beats_s, 300, 100, 1 + np.sin(beats_s) / 4), 100))
    )
    with_amplitudes = model.predictor.predict(features).logits
    features[[heart.AMPLITUDE, heart.HAS_AMPLITUDE]] = 0
    np.testing.assert_allclose(model.predictor.predict(features).logits, with_amplitudes, atol=1e-6)


def test_a_long_loss_is_bridged_from_both_sides_and_a_short_one_is_left():
    features = np.arange(200, dtype=np.float32)[None]
    (bridged,) = fill_gaps(features, Events.of([10, 40], [5, 20]))
    assert bridged.tolist() == [*range(80), *range(78, 58, -1), *range(140, 120, -1), *range(120, 200)]


def test_a_students_event_ends_in_the_middle_of_the_windows_that_it_calls():
    times_s = np.arange(15.0, 600, 5)
    logits = np.where((np.abs(times_s - 200) <= 15) | (np.abs(times_s - 245) <= 15), 4.0, -4.0)
    events = student_events(Prediction("bcg", times_s, logits), Calibration())
    assert events[events.confidence > 0.5].end_s.tolist() == [200, 245]


def test_a_recording_and_a_model_that_do_not_fit_get_a_way_out(model, tmp_path):
    noise = np.random.default_rng(0).normal(size=6000)
    bed = Recording("bed", 120, bcg=Signal.from_array(noise, 50, ("BCG",)))
    own, other = (
        load_model(save_untrained(tmp_path / "student.safetensors", "paper", Sensor(channels=count, fs=50)))
        for count in (1, 4)
    )
    assert not score_night(bed, own).usable.any()
    assert not score_night(bed, model).usable.any()
    for recording, wrong, message in [
        (bed, other, "reads only 4 channels"),
        (beats_only(2), own, "no bed sensor.*--bcg"),
        (beats_only(0.5), model, "lasts 30 s"),
    ]:
        with pytest.raises(InputError, match=message):
            score_night(recording, wrong)


@settings(max_examples=25)
@given(intervals_s=st.lists(st.floats(0, 8), max_size=200), duration_s=st.floats(60, 400))
def test_any_beat_times_give_a_probability_for_exactly_the_usable_minutes(intervals_s, duration_s, model):
    night = score_night(Recording("night", duration_s, beats_s=np.cumsum([0.0, *intervals_s])), model)
    assert np.isfinite(night.probability).tolist() == night.usable.tolist()
    assert summarise(night).ahi is None
