import numpy as np
import pytest
import wfdb

import fedapnea
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.shared.signals.ecg.rhythm import assess_rhythm
from tests.shared.signals.hearts import beat_times

SINUS_S = np.diff(beat_times(1200))


def warnings_for(beats_s):
    return " ".join(
        assess_rhythm(find_heartbeats(Recording("night", beats_s[-1], beats_s=beats_s))).warnings()
    )


def with_ectopics(every):
    beats_s = np.cumsum(SINUS_S)
    beats_s[every::every] -= 0.3
    return beats_s


@pytest.mark.parametrize("every", [2, 3, 10])
def test_frequent_ectopic_beats_are_irregular(every):
    assert "very irregular" in warnings_for(with_ectopics(every))


def test_intervals_drawn_at_random_are_irregular():
    assert "fibrillation" in warnings_for(np.cumsum(np.random.default_rng(0).normal(0.75, 0.11, 1500)))


@pytest.mark.parametrize("fs", [100, 128, 1000])
def test_a_fixed_rate_is_paced_even_when_rounded_to_samples(fs):
    assert "pacemaker" in warnings_for(np.round(np.arange(1, 1400) * 60 / 70 * fs) / fs)


def test_a_fixed_mean_rate_is_paced_though_single_intervals_wobble():
    assert "pacemaker" in warnings_for(np.cumsum(np.random.default_rng(0).normal(60 / 72, 0.02, 2000)))


def test_only_the_fibrillating_part_of_a_night_is_unreadable():
    beats_s = np.cumsum(np.r_[SINUS_S, np.random.default_rng(0).normal(0.75, 0.11, 1000)])
    rhythm = assess_rhythm(find_heartbeats(Recording("night", beats_s[-1], beats_s=beats_s)))
    assert rhythm.unreadable().start_s[0] > SINUS_S.sum() - 120
    assert rhythm.unreadable().duration_s.sum() > 0.7 * 750
    assert not rhythm.is_unreadable


@pytest.mark.parametrize(("record", "kind"), [(102, "pacemaker"), (221, "fibrillation")])
def test_a_real_paced_or_fibrillating_heart_is_unreadable(record, kind, real_data):
    rhythm = assess_rhythm(find_heartbeats(fedapnea.read(real_data("mitdb") / f"{record}.hea")))
    assert rhythm.is_unreadable
    assert kind in rhythm.warnings()[0]


@pytest.mark.parametrize(
    "beats_s",
    [
        with_ectopics(100),
        beat_times(1200, lambda t: 1 + 0.12 * np.sin(2 * np.pi * t / 4.3)),
        beat_times(1200, lambda t: 0.9 + 0.3 * np.sin(2 * np.pi * t / 50)),
        beat_times(1200, lambda t: 0.9 + 0.01 * np.sin(2 * np.pi * t / 25)),
        beat_times(30),
    ],
    ids=["rare ectopics", "deep sinus arrhythmia", "severe apnea", "a quiet heart", "too short to say"],
)
def test_a_sinus_rhythm_gets_no_warning(beats_s):
    assert not warnings_for(beats_s)


@pytest.mark.parametrize("record", [100, 103, 105, 108, 114, 119, 200, 203, 208, 222, 228, 232])
def test_records_in_which_cardiologists_found_many_ectopic_beats_get_a_warning(record, real_data):
    labels = wfdb.rdann(str(real_data("mitdb") / str(record)), "atr")
    symbols = np.array(labels.symbol)
    beats, ectopic = np.isin(symbols, list("NLRAaJSVFj")), np.isin(symbols, list("AaJSVFj"))
    assert ("irregular" in warnings_for(labels.sample[beats] / 360)) == (ectopic.sum() > 0.1 * beats.sum())
