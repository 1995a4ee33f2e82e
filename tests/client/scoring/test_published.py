"""Scoring with the published ECG models."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import fedapnea
from fedapnea.client.data.nights import check_readable, model_notes, prepare
from fedapnea.client.inference.predictor import Predictor
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Channels, Recording
from fedapnea.shared.core.traits import Traits
from fedapnea.shared.models.detector import load_detector
from tests.client.scoring.models import save_untrained
from tests.shared.signals.hearts import beat_times, draw_ecg, ecg_recording

BEATS_ONLY = Recording("night", 300, beats_s=beat_times(300))


@pytest.mark.parametrize("name", ["hrv-logistic", "lenet5", "features-cnn", "cnn-bilstm"])
def test_score_gives_the_probabilities_that_a_simulation_tests(name, prepared, tmp_path):
    entry, night = (part[0] for part in prepared)
    detector = load_detector(model := save_untrained(tmp_path / "model.safetensors", name))
    result = fedapnea.score(entry.path, model)
    scored, reads_waveform = result.minutes.dropna(subset="probability"), name == "cnn-bilstm"
    assert (result.bed is None) == any("alone" in text for text in result.summary.warnings) == reads_waveform
    prediction = Predictor(detector.architecture, detector.weights, torch.device("cpu"))(night)
    expected = detector.calibration.probability(prediction.minutes(scored["start_s"].to_numpy()))
    assert len(scored) > 8
    np.testing.assert_allclose(scored["probability"], expected, atol=1e-4)


def test_a_lost_minute_is_unusable_and_the_report_is_written(tmp_path):
    recording = ecg_recording(draw_ecg(beat_times(180), 180, 100), 100, invalid=Events.of(70, 40))
    score = fedapnea.score(recording, save_untrained(tmp_path / "model.safetensors", "emd-cnn"))
    assert score.minutes["usable"].tolist() == [1, 0, 1]
    score.write_report(tmp_path / "report.html")


@pytest.mark.parametrize(
    ("name", "reason"),
    [("cnn-bilstm", "waveform, and night has only beat times"), ("severity-cnn", "no apneas")],
)
def test_a_model_that_cannot_score_a_night_says_why(name, reason, tmp_path):
    with pytest.raises(InputError, match=reason):
        fedapnea.score(BEATS_ONLY, save_untrained(tmp_path / "model.safetensors", name))


def test_unknown_age_and_sex_get_a_warning_and_no_refusal(tmp_path):
    model = save_untrained(tmp_path / "model.safetensors", "features-ann")
    for traits, warned in ((Traits(), True), (Traits(50, "male"), False)):
        warnings = fedapnea.score(replace(BEATS_ONLY, traits=traits), model).summary.warnings
        assert any("age and sex" in warning for warning in warnings) == warned


def test_a_corrected_age_reaches_a_night_that_was_already_prepared(prepared, tmp_path):
    young, old = (
        prepare(replace(prepared[0][0], traits=Traits(age, "male")), Channels(), ["features"], tmp_path)
        for age in (20, 80)
    )
    assert (young.features("features")[5, 0], old.features("features")[5, 0]) == (-1, 1)
    assert not model_notes("features-ann", [old])
    assert "12 nights" in model_notes("features-ann", prepared[1])[0]


def test_training_a_waveform_model_on_beats_is_refused(nights):
    beats_only = replace(nights[0], has_waveform=False)
    check_readable("lenet5", [beats_only])
    for attempt in (
        lambda: check_readable("emd-cnn", [nights[1], beats_only]),
        lambda: beats_only.features("modes"),
    ):
        with pytest.raises(InputError, match=f"{beats_only.record} has only beat times"):
            attempt()
