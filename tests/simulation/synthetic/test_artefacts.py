import numpy as np
import pytest
from scipy import signal

from fedapnea.client.io import read
from fedapnea.shared.core.errors import InputError
from fedapnea.simulation.synthetic import BedClock, synth, synth_night
from fedapnea.simulation.synthetic.body.heart import measure_surges
from fedapnea.simulation.synthetic.body.restlessness import draw_bursts

FS = 50
LIGHT = {"bed": "piezo-film", "ecg_fs": 100, "bcg_fs": FS, "minutes": 30}


def samples(night):
    return night.recording.bcg.read()[0]


def band(night, *edges_hz):
    return signal.sosfiltfilt(signal.butter(4, edges_hz, "band", fs=FS, output="sos"), samples(night))


def inside(events, times_s):
    return events.covered_s(times_s, 0.01) > 0


def test_a_poor_posture_drowns_the_beat_and_keeps_the_breath():
    snr_db, breaths = {True: [], False: []}, {True: [], False: []}
    for index in range(10):
        night = synth_night(index, ahi=0, artefacts="postures", **LIGHT)
        vibration, slow = band(night, 2, 15), band(night, 0.1, 0.7)
        beats_s = night.beats_s[:-3][~inside(night.movement, night.beats_s[:-3])]
        for run_s in beats_s[: len(beats_s) // 100 * 100].reshape(-1, 100):
            places = np.round(run_s * FS).astype(int)[:, None] + np.arange(35)
            mean = vibration[places].mean(0)
            poor = bool(inside(night.poor_postures, run_s).mean() > 0.5)
            snr_db[poor].append(10 * np.log10(mean.var() / (vibration[places] - mean).var()))
            breaths[poor].append(slow[places].std() / mean.std())
    assert np.median(snr_db[True]) < -10 < -3 < np.median(snr_db[False])
    assert np.median(breaths[True]) > 2 * np.median(breaths[False])


def test_a_burst_shakes_the_bed_and_speeds_the_heart():
    shaking, speeding = [], []
    for index in range(6):
        night = synth_night(index, ahi=0, artefacts="movement", **LIGHT)
        vibration, intervals_s = np.abs(band(night, 2, 15)), np.diff(night.beats_s)
        for start_s in night.script.bursts.start_s:
            shaking.append(vibration[int(start_s * FS) :][: 4 * FS].mean() / np.median(vibration))
            speeding.append(np.median(intervals_s) / np.interp(start_s + 6, night.beats_s[1:], intervals_s))
    assert len(shaking) > 10 and np.median(shaking) > 10 and 1.2 < np.median(speeding) < 1.5


def test_bursts_come_before_a_real_hearts_surges():
    times_s = np.arange(0, 4 * 3600, 0.1)
    count = np.cumsum(1 + 0.3 * np.exp(-0.5 * ((times_s % 80 - 40) / 3) ** 2)) * 0.1
    surges = measure_surges(np.interp(np.arange(1, count[-1]), count, times_s))
    starts_s = draw_bursts(np.random.default_rng(0), 4 * 3600, surges).start_s
    assert len(starts_s) > 10 and (np.abs(starts_s % 80 - 35) <= 1).all()


def test_movement_clips_and_stays_clipped_on_another_clock():
    plain, night = (synth_night(1, artefacts=names, **LIGHT) for names in ("movement", "movement,clipping"))
    clipped = samples(night)
    np.testing.assert_array_equal(clipped, samples(plain).clip(clipped.min(), clipped.max()))
    times_s = np.flatnonzero(clipped == clipped.max()) / FS
    assert len(times_s) > 100 and inside(night.movement, times_s).mean() > 0.95
    moved = BedClock(1800, offset_s=0.01).resample(clipped, FS)
    assert moved.max() == clipped.max() and np.sum(moved == moved.max()) > len(times_s) / 2


def test_dropouts_are_in_some_loggers_and_grow_with_the_force():
    shares = []
    for index in range(8):
        plain, faulty = (
            samples(synth_night(index, artefacts=names, **LIGHT | {"minutes": 2}))
            for names in ("", "dropouts")
        )
        dropped = plain != faulty
        shares.append(dropped.mean())
        if dropped.any():
            assert np.corrcoef(plain[dropped], (plain - faulty)[dropped])[0, 1] > 0.9
    assert min(shares) == 0 and 0.02 < max(shares) < 0.27


def test_artefacts_leave_the_reference_alone_and_reach_the_files(tmp_path):
    synth(tmp_path, subjects=1, artefacts="all", **LIGHT)
    written, plain = read(tmp_path / "sim001.edf"), synth_night(**LIGHT).recording
    hard = samples(synth_night(artefacts=["postures", "movement", "clipping", "dropouts"], **LIGHT))
    np.testing.assert_array_equal(written.reference.apnea, plain.reference.apnea)
    np.testing.assert_allclose(written.bcg.read()[0], hard, atol=np.abs(hard).max() / 20000)


@pytest.mark.parametrize("bed", ["load-cells", "piezo-film", "pneumatic-mat"])
def test_the_shortest_nights_take_every_artefact(bed):
    for seed in range(5):
        night = synth_night(seed=seed, minutes=1, bed=bed, bcg_fs=FS, artefacts="all")
        assert (night.recording.bcg.read().std(axis=1) > 0).all()


def test_an_unknown_artefact_is_refused():
    with pytest.raises(InputError, match=r"'snoring'.*postures, movement, clipping, dropouts, all"):
        synth_night(artefacts="clipping, snoring")
