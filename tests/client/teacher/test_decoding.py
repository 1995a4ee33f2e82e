import numpy as np
import pytest

from fedapnea.client.teacher.decoding import decode_events

TIMES_S = np.arange(2.5, 1500, 5)
APNEA = np.full(len(TIMES_S), 5.0)


@pytest.mark.parametrize("cycle_s", [20, 25, 47, 120])
def test_each_cycle_gives_one_event_timed_between_the_steps(cycle_s):
    ends_s = 131 + cycle_s * np.arange(10)
    to_end_s = ends_s - TIMES_S[:, None]
    end = np.maximum(1 - np.abs(to_end_s).min(axis=1) ** 2 / 50, -6)
    inside = np.where(((to_end_s > 0) & (to_end_s < 0.6 * cycle_s)).any(axis=1), 2.0, -3.0)
    events = decode_events(TIMES_S, APNEA, inside, end)
    assert events.end_s == pytest.approx(ends_s, abs=0.01)
    assert events.duration_s == pytest.approx(0.6 * cycle_s, abs=3)
    assert (events.confidence > 0.8).all()


@pytest.mark.parametrize("seed", range(10))
def test_events_never_overlap_start_before_the_night_or_last_under_ten_seconds(seed):
    inside, end = np.random.default_rng(seed).normal(size=(2, len(TIMES_S))).round(seed % 2)
    events = decode_events(TIMES_S, APNEA, inside, end)
    assert len(events) > 20
    assert (events.start_s >= np.r_[0, events.end_s[:-1]] - 1e-9).all()
    assert (events.duration_s >= 10).all()


def test_a_flat_logit_gives_no_event():
    assert not len(decode_events(TIMES_S, APNEA, 0 * TIMES_S, 0 * TIMES_S))


def test_a_faint_peak_is_an_event_neither_among_clear_ones_nor_in_a_normal_minute():
    faint = np.where(np.arange(len(TIMES_S)) == 105, -1.2, -6.0)
    clear = np.where(np.arange(len(TIMES_S)) % 20 == 15, 2.0, faint)
    cases = ((APNEA, faint), (APNEA, clear), (-APNEA, faint))
    found = [decode_events(TIMES_S, minute, end, end) for minute, end in cases]
    assert [(events[events.end_s == 527.5].confidence > 0.5).item() for events in found] == [
        True,
        False,
        False,
    ]
