"""An ECG model on a bed sensor: alone, and beside the heart."""

from dataclasses import replace

import numpy as np
import pytest

from fedapnea.client.io import read
from fedapnea.client.scoring.bed_beats import usable_heartbeats
from fedapnea.client.scoring.caveats import NOT_VALIDATED
from fedapnea.client.scoring.model import load_model
from fedapnea.client.scoring.model_output import Detected
from fedapnea.client.scoring.night import score_night
from fedapnea.client.scoring.sensors import score_recording
from fedapnea.client.scoring.summary import summarise
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Recording, Signal
from fedapnea.shared.features.bed import analyse_bed
from fedapnea.shared.features.bed_beats import BedBeats
from fedapnea.simulation.synthetic import synth_night
from tests.client.scoring.faults import spoil


@pytest.fixture(scope="module")
def model():
    return load_model()


@pytest.fixture(scope="module")
def both():
    return synth_night(0, minutes=14, ahi=30, ecg_fs=100, bcg_fs=50).recording


@pytest.mark.parametrize("seed", range(10))
def test_exactly_the_time_of_the_usable_intervals_is_usable(seed):
    rng = np.random.default_rng(seed)
    intervals_s = 1 + 0.05 * np.sin(np.arange(600) / 3)
    usable = np.repeat(rng.random(30) < 0.6, 20)
    beats = BedBeats(5 + np.cumsum(intervals_s), intervals_s, usable)
    heartbeats = usable_heartbeats(beats, 620, Events.of())
    assert 620 - heartbeats.unusable.duration_s.sum() == pytest.approx(intervals_s[usable].sum())
    assert np.isin(beats.time_s[usable], heartbeats.times_s).all()


def test_intervals_that_are_not_usable_cannot_change_the_result(both, model):
    features, beats = analyse_bed(both.bcg)
    doubted = (beats.time_s > 300) & (beats.time_s < 480)
    wrong_s = np.where(doubted, beats.interval_s / 2, beats.interval_s)
    first, second = (
        score_night(
            replace(both, ecg=None),
            model,
            Detected(
                bed_beats=BedBeats(beats.time_s, intervals_s, beats.usable & ~doubted), bed_features=features
            ),
        )
        for intervals_s in (beats.interval_s, wrong_s)
    )
    assert first.usable.any() and not first.usable[5:8].any()
    np.testing.assert_array_equal(first.probability, second.probability)


@pytest.mark.parametrize("fault", ["nan", "overdriven", "lead off", "noise", "empty"])
def test_a_fault_is_unscored_and_never_normal(fault, both, model):
    night = score_recording(spoil(replace(both, ecg=None), "bcg", fault, 480, 660), model)
    assert night.minutes_table()["predicted"][8:11] == [None] * 3
    assert night.usable[:7].sum() >= 5


@pytest.mark.parametrize("level", [0, np.nan])
def test_a_dead_bed_has_no_ahi_and_says_why(level, model):
    dead = Recording("bed", 1860, bcg=Signal.from_array(np.full(1860 * 50, level), 50, ("BCG",)))
    summary = summarise(score_recording(dead, model))
    assert (summary.ahi, summary.severity, summary.usable_minutes) == (None, None, 0)
    assert "withheld: 0 of 31 minutes" in summary.warnings[1]


def test_the_bed_follows_the_heart_and_leaves_its_result_alone(both, model):
    night, alone = score_recording(both, model), score_recording(replace(both, bcg=None), model)
    np.testing.assert_array_equal(night.probability, alone.probability)
    assert night.bed.usable.sum() >= 10
    assert np.nanmedian(np.abs(night.bed.probability - night.probability)) < 0.1
    summary = summarise(night)
    assert (summary.sensor, summary.bed.sensor) == ("heart", "bed")
    assert NOT_VALIDATED in set(summary.bed.warnings) - set(summary.warnings)
    assert summarise(alone).bed is None


def test_the_real_bed_is_scored_where_it_is_clear(model, real_data):
    night = score_recording(read(real_data("bed") / "night31_BCG.csv"), model)
    assert night.usable[:20].sum() >= 12
    assert summarise(night).warnings[0] == NOT_VALIDATED
