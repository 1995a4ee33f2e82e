import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.client.alignment.clock import Clock, Segment
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Signal


def clock(offset_s=10.0, drift_ppm=0.0):
    """The bed's 40 to 50 s are not placed, and it lost 20 s there."""
    first = Segment(bed_start_s=0, bed_stop_s=40, offset_s=offset_s)
    second = Segment(bed_start_s=50, bed_stop_s=100, offset_s=offset_s + 20)
    return Clock(segments=(first, second), drift_ppm=drift_ppm)


@given(st.floats(-60, 60), st.floats(-9000, 9000))
def test_a_moved_sample_lies_where_the_clock_says(offset_s, drift_ppm):
    own = clock(offset_s, drift_ppm)
    bed_s = Signal.from_array(np.arange(5000) / 50, 50, ("BCG",))
    moved = own.move_signal(bed_s, 150)
    samples = np.hstack([moved.read(0, 3333), moved.read(3333)])[0]
    known = np.flatnonzero(np.isfinite(samples))
    true_s = offset_s + 20 * (samples[known] > 45) + samples[known] / (1 + drift_ppm * 1e-6)
    assert np.abs(true_s - known / 50).max() < 0.021
    assert abs(own.uncovered(150).duration_s.sum() - (7500 - len(known)) / 50) < 0.1


def test_movement_is_cut_where_the_clock_jumps():
    moved = clock().move_events(Events.of(30, 30))
    assert (moved.start_s.tolist(), moved.end_s.tolist()) == ([40, 80], [50, 90])
