"""A strap's log stays on the clock of its stamps, and keeps its intervals."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fedapnea.client.io import read
from fedapnea.client.io.columns.column import Column
from fedapnea.client.io.columns.intervals import beats_from_intervals
from fedapnea.shared.core.errors import InputError


def heart(seed, beats=3000):
    rng = np.random.default_rng(seed)
    swing = 0.1 * np.sin(np.arange(beats) / 8) + rng.normal(0, 0.02, beats)
    return np.round(rng.uniform(0.6, 1.2) * (1 + swing), 3)


def read_log(rr_s, stamps_s=None):
    time = None if stamps_s is None else Column("time_s", np.asarray(stamps_s, dtype=float))
    return beats_from_intervals(Path("n.csv"), Column("RR", rr_s), time)[:2]


def distance_s(times_s, others_s):
    after = np.searchsorted(others_s, times_s).clip(1, len(others_s) - 1)
    return np.minimum(np.abs(others_s[after] - times_s), np.abs(others_s[after - 1] - times_s))


@pytest.mark.parametrize("seed", range(30))
def test_beats_keep_their_time_and_length_through_drift_dropouts_and_late_packets(seed):
    rng, rr_s = np.random.default_rng(seed), heart(seed, 30_000)
    true_s = np.cumsum(rr_s) * (1 + rng.uniform(-500e-6, 500e-6))
    stamps_s = np.floor(true_s + rng.uniform(0, 0.3, len(rr_s)))
    logged = np.ones(len(rr_s), bool)
    for start in range(200, len(rr_s) - 200, 200):
        logged[start : start + rng.integers(5, 40)] = False
        late = start + 70 + rng.integers(50)
        stamps_s[start + 70 : late] = stamps_s[late]
    beats_s, gaps = read_log(rr_s[logged], stamps_s[logged])

    assert len(gaps) == 148
    ends = np.flatnonzero(~np.isin(beats_s[:-1], gaps.start_s)) + 1
    assert np.abs(beats_s[ends] - true_s[logged]).max() < 1.5
    np.testing.assert_allclose(beats_s[ends] - beats_s[ends - 1], rr_s[logged], rtol=1.001e-3)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("copies", [0, 2])
def test_single_beats_that_are_dropped_or_sent_twice_do_not_add_up(seed, copies):
    rr_s = heart(seed)
    rows = np.repeat(np.arange(len(rr_s)), np.where(np.arange(len(rr_s)) % 70 == 69, copies, 1))
    beats_s, _ = read_log(rr_s[rows], np.floor(np.cumsum(rr_s))[rows])
    assert beats_s[-1] == pytest.approx(rr_s.sum(), abs=2)


def test_stamps_that_step_back_a_little_change_nothing_but_an_hour_is_refused():
    rr_s = heart(0)
    stamps_s = np.cumsum(rr_s)
    stamps_s[1000] -= 3
    np.testing.assert_allclose(np.diff(read_log(rr_s, stamps_s)[0]), rr_s)
    stamps_s[1000:] -= 3600
    with pytest.raises(InputError, match="back in time"):
        read_log(rr_s, stamps_s)


def test_stamps_to_the_minute_make_no_gaps():
    rr_s = heart(0)
    beats_s, gaps = read_log(rr_s, (np.cumsum(rr_s) + 20) // 60 * 60)
    assert (len(gaps), beats_s[-1]) == (0, pytest.approx(rr_s.sum(), abs=1))


@pytest.mark.parametrize("stamped", [False, True])
def test_intervals_that_a_filter_removed_keep_their_time_and_only_a_run_of_them_is_a_gap(stamped):
    rr_s = heart(0)
    filtered_s = rr_s.copy()
    filtered_s[5::10] = filtered_s[1000:1020] = np.nan
    beats_s, gaps = read_log(filtered_s, np.cumsum(rr_s) if stamped else None)
    assert beats_s[-1] == pytest.approx(rr_s.sum(), abs=3)
    assert gaps.start_s == pytest.approx([rr_s[:1000].sum()], abs=1)
    assert not ((beats_s > gaps.start_s) & (beats_s < gaps.end_s - 1e-6)).any()


def test_packets_without_a_beat_take_no_time():
    rr_s = np.round(np.random.default_rng(0).uniform(1.1, 1.3, 500), 3)
    seconds = np.ceil(np.cumsum(rr_s)).astype(int)
    each_second_s = np.full(seconds[-1] + 1, np.nan)
    each_second_s[seconds] = rr_s
    beats_s, gaps = read_log(each_second_s, np.arange(len(each_second_s)))
    assert not len(gaps)
    np.testing.assert_allclose(np.diff(beats_s), rr_s, rtol=1.001e-3)


@pytest.mark.parametrize("folder", ["bed", "strap"])
def test_real_straps_stay_on_their_stamps_all_night(real_data, folder):
    for path in real_data(folder).glob("*_RR.csv"):
        log, recording = pd.read_csv(path), read(path)
        stamps = pd.to_datetime(log["Timestamp"])
        stamps_s = (stamps - stamps[0]).dt.total_seconds().to_numpy()
        assert recording.duration_s == pytest.approx(stamps_s[-1], abs=2)
        stopped_s = stamps_s[:-1][np.diff(stamps_s) > 8]
        assert np.quantile(distance_s(stopped_s, recording.invalid.start_s), 0.85) < 2
