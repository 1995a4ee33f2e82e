import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedapnea.client.alignment.decision import align_by_hand, align_by_heartbeats, check_one_file
from fedapnea.client.alignment.traces import BeatIntervals
from fedapnea.simulation.synthetic.clocks import BedClock, Restart
from tests.client.alignment.hearts import random_heart, tracked, without

HEART = random_heart(0, 120)
NO_BEATS = BeatIntervals(np.empty(0), np.empty(0), 3600.0)


def errors_s(alignment, truth):
    """Return the error of each second of the bed that the heart recorded too, NaN where it is not placed."""
    bed_s = np.arange(0.5, truth.duration_s)
    bed_s = bed_s[(truth.heart_s(bed_s) > 0) & (truth.heart_s(bed_s) < HEART.duration_s)]
    return np.abs(alignment.clock.to_heart(bed_s) - truth.heart_s(bed_s))


@given(st.floats(-43_200, 5000), st.floats(-200, 200), st.one_of(st.none(), st.floats(-43_200, 43_200)))
@settings(max_examples=15)
def test_offset_and_drift_are_found_whatever_the_stamps_say(offset_s, drift_ppm, stamp_offset_s):
    truth = BedClock(int(8000 - offset_s), offset_s, drift_ppm)
    alignment = align_by_heartbeats(HEART, tracked(HEART, truth), stamp_offset_s)
    assert errors_s(alignment, truth).max() < 0.2
    assert alignment.drift_ppm == pytest.approx(drift_ppm, abs=40)
    assert alignment.agreement > 0.99


@pytest.mark.parametrize("drift_ppm", [-9000, -3000, 4000, 9000])
def test_a_stated_sampling_rate_may_be_nearly_a_percent_off(drift_ppm):
    truth = BedClock(6000, 300.0, drift_ppm)
    alignment = align_by_heartbeats(HEART, tracked(HEART, truth), None)
    assert np.nanmax(errors_s(alignment, truth)) < 0.3
    assert alignment.drift_ppm == pytest.approx(drift_ppm, abs=40)


@given(st.floats(900, 2800), st.floats(3, 600), st.floats(3600, 5000), st.floats(3, 600))
@settings(max_examples=20)
def test_restarts_are_followed_and_no_second_is_misplaced(first_s, lost_s, second_s, lost_again_s):
    truth = BedClock(5800, 40.0, 150, (Restart(first_s, lost_s), Restart(second_s, lost_again_s)))
    alignment = align_by_heartbeats(HEART, tracked(HEART, truth), None)
    errors = errors_s(alignment, truth)
    assert len(alignment.clock.segments) == 3
    assert np.nanmax(errors) < 0.5
    assert np.isfinite(errors).mean() > 0.9


def test_time_without_heartbeats_is_placed_unless_the_clock_jumps_in_it():
    steady, jumping = BedClock(6000, 40.0, 100), BedClock(6000, 40.0, 100, (Restart(3000, 60),))
    for truth, placed in ((steady, True), (jumping, False)):
        bed = without(without(tracked(HEART, truth), 2000, 4000), 5500, 6000)
        clock = align_by_heartbeats(HEART, bed, None).clock
        assert np.isfinite(clock.to_heart([2100, 3000, 3900])).tolist() == [placed] * 3
        assert np.isfinite(clock.to_heart(5900)) == placed  # A logger that restarted may have done so again.


def test_an_end_with_another_sleeper_is_not_taught_and_counts_against_the_sensor():
    own = without(tracked(HEART, BedClock(6000, 0.0)), 4000, 6000)
    other = without(tracked(random_heart(1, 120), BedClock(6000, 0.0)), 0, 4000)
    bed = BeatIntervals(np.r_[own.time_s, other.time_s], np.r_[own.interval_s, other.interval_s], 6000)
    alignment = align_by_heartbeats(HEART, bed, None)
    assert alignment.clock.segments[-1].bed_stop_s == pytest.approx(3925, abs=75)
    assert alignment.counts.windows == pytest.approx(600, abs=2)


@pytest.mark.parametrize("apnea_cycle_s", [None, 45])
def test_another_heart_is_refused_even_with_the_same_cycle_of_apneas(apnea_cycle_s):
    heart = random_heart(0, 60, apnea_cycle_s)
    assert align_by_heartbeats(heart, tracked(heart, BedClock(3000, 100.0)), 0.0).aligned
    for seed in range(1, 16):
        bed = tracked(random_heart(seed, 60, apnea_cycle_s), BedClock(200 * seed + 400, 0.0))
        alignment = align_by_heartbeats(heart, bed, 0.0)
        assert not alignment.aligned
        assert "another person" in alignment.reason


def test_a_side_without_beats_is_named():
    assert "bed sensor shows usable heartbeats for only 0 s" in align_by_heartbeats(HEART, NO_BEATS, 0).reason
    assert "heart recording shows" in align_by_heartbeats(NO_BEATS, HEART, 0).reason


def test_a_manual_offset_is_kept_and_doubted_when_the_heartbeats_differ():
    bed = tracked(HEART, BedClock(3000, 500.0))
    assert align_by_hand(HEART, bed, 500.0).reason is None
    wrong = align_by_hand(HEART, bed, 440.0)
    assert wrong.offset_s == 440
    assert "match at an offset of 500.0 s" in wrong.reason
    assert align_by_hand(HEART, NO_BEATS, 12.0).offset_s == 12
    assert "do not overlap" in align_by_hand(HEART, bed, 9000.0).reason


def test_signals_in_one_file_are_checked_and_never_moved():
    def check(bed, shows_breathing=True):
        return check_one_file(HEART, bed, shows_breathing=shows_breathing)

    assert check(tracked(HEART, BedClock(7000, 1.0))).offset_s == 0
    late = check(tracked(HEART, BedClock(7000, 30.0)))
    assert not late.aligned
    assert "offset of 30." in late.reason
    assert not check(tracked(random_heart(1, 120), BedClock(7000, 0.0))).aligned
    assert not check(NO_BEATS, shows_breathing=False).aligned
    assert check(NO_BEATS).aligned  # The student can still learn from breathing.


def test_a_paced_heart_in_one_file_is_kept():
    paced = BeatIntervals(np.arange(1.0, 3600), np.ones(3599), 3600.0)
    assert check_one_file(paced, tracked(paced, BedClock(3600, 0.0)), shows_breathing=True).aligned
