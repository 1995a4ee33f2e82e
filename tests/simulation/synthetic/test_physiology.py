import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from fedapnea.shared.core.events import Events
from fedapnea.simulation.synthetic import synth_night
from fedapnea.simulation.synthetic.body.breathing import breathe
from fedapnea.simulation.synthetic.body.people import SyntheticPerson
from fedapnea.simulation.synthetic.body.script import ApneaType, Pause, Script, draw_events
from fedapnea.simulation.synthetic.waves import CURVE_FS

LIGHT = {"bed": "piezo-film", "ecg_fs": 100, "bcg_fs": 50}
seeds = st.integers(0, 2**31)


def heart_rate(night, times_s):
    return np.interp(times_s, night.beats_s[1:], 60 / np.diff(night.beats_s))


@given(seeds, st.integers(1, 720), st.floats(0, 120))
def test_events_last_ten_seconds_keep_apart_and_give_the_ahi(seed, minutes, ahi):
    rng = np.random.default_rng(seed)
    events = draw_events(rng, SyntheticPerson.draw(rng), 60 * minutes, ahi)
    assert abs(len(events) - ahi * minutes / 60) <= 0.501
    assert (events.duration_s >= 10).all()
    assert (events.start_s[1:] > events.end_s[:-1]).all()
    assert (events.start_s >= 0).all() and (events.end_s <= 60 * minutes).all()


def test_heart_slows_in_a_pause_and_surges_after_it_but_not_in_everyone():
    slowings, surges = [], []
    for index in range(16):
        night = synth_night(index, minutes=30, ahi=30, **LIGHT)
        ends_s = night.recording.reference.events.end_s[:, None]
        rest = np.median(60 / np.diff(night.beats_s))
        slowings.append(heart_rate(night, ends_s + np.arange(-8, -3)).mean() - rest)
        surges.append(heart_rate(night, ends_s + np.arange(4, 10)).mean() - rest)
    assert -8 < np.median(slowings) < -2
    assert 5 < np.median(surges) < 15
    assert min(surges) < 0.4 * np.median(surges)


def test_heart_rate_and_r_amplitude_follow_the_breath():
    night = synth_night(2, minutes=10, ahi=0, bed="piezo-film", ecg_fs=500, bcg_fs=50)
    grid_s = np.arange(0, 600, 0.2)
    heights = night.recording.ecg.read()[0, np.round(night.beats_s * 500).astype(int)]
    bed = signal.decimate(night.recording.bcg.read()[0], 10)
    for series in (heart_rate(night, grid_s), np.interp(grid_s, night.beats_s, heights)):
        hz, coherence = signal.coherence(series, bed, fs=5, nperseg=150)
        assert np.interp(night.person.breaths_per_minute / 60, hz, coherence) > 0.4


@pytest.mark.parametrize(
    ("kind", "effort", "air"),
    [
        (ApneaType.CENTRAL, (0, 0.1), (0, 0.1)),
        (ApneaType.OBSTRUCTIVE, (0.5, 1.3), (0, 0.1)),
        (ApneaType.HYPOPNEA, (0.3, 0.8), (0.3, 0.7)),
    ],
)
def test_each_kind_of_pause_meets_its_clinical_definition(kind, effort, air):
    rng = np.random.default_rng(0)
    starts_s = np.arange(60, 3500, 100)
    script = Script(3600, tuple(Pause(s, s + 30, kind) for s in starts_s), np.array([]), np.array([]))
    breathing = breathe(rng, SyntheticPerson.draw(rng), script)

    def size(curve, first_s, last_s):
        window = np.arange(first_s * CURVE_FS, last_s * CURVE_FS)
        return curve[CURVE_FS * starts_s[:, None] + window].std(axis=1).mean()

    assert effort[0] <= size(breathing.abdomen, 3, 27) / size(breathing.abdomen, -25, -1) <= effort[1]
    assert air[0] <= size(breathing.lungs, 3, 27) / size(breathing.lungs, -25, -1) <= air[1]
    assert size(breathing.lungs, 31, 37) > 1.15 * size(breathing.lungs, -25, -1)


def test_chest_and_abdomen_often_oppose_each_other_in_an_obstruction():
    script = Script(120, (Pause(60, 100, ApneaType.OBSTRUCTIVE),), np.array([]), np.array([]))
    before, during = [], []
    for rng in np.random.default_rng(0).spawn(30):
        breathing = breathe(rng, SyntheticPerson.draw(rng), script)
        before.append(np.corrcoef(breathing.chest[:550], breathing.abdomen[:550])[0, 1])
        during.append(np.corrcoef(breathing.chest[630:970], breathing.abdomen[630:970])[0, 1])
    assert min(before) > 0.99
    assert 0.4 < np.mean(np.array(during) < 0) < 0.9


def test_movement_in_sleep_shakes_the_bed_and_is_not_marked():
    night = synth_night(0, minutes=120, **LIGHT)
    seconds = np.diff(night.recording.bcg.read()[0], prepend=0).reshape(-1, 50).std(axis=1)
    still = night.movement.covered_s(np.arange(7200.0), 1) == 0
    turning = Events.of(night.script.turns_s - 1, 2).covered_s(np.arange(7200.0), 1) == 1
    assert np.median(seconds[turning]) > 10 * np.median(seconds[still])
    assert 0.9 < still.mean() < 1
    assert len(night.recording.invalid) == 0
