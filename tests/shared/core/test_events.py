import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.shared.core.events import Events, Reference

spans = st.lists(st.tuples(st.integers(0, 280), st.integers(0, 90)), max_size=12)


@given(spans)
def test_cover_equals_counting_second_by_second(pairs):
    covered = np.zeros(400, dtype=bool)
    for start, duration in pairs:
        covered[start : start + duration] = True
    events = Events.of([start for start, _ in pairs], [duration for _, duration in pairs])
    starts = np.arange(0.0, 340, 7)
    assert events.covered_s(starts, 60).tolist() == [covered[int(s) : int(s) + 60].sum() for s in starts]


def test_a_minute_is_apnea_from_five_seconds_of_cover():
    reference = Reference.from_events(Events.of([55, 175.1], [9.9, 20]), duration_s=299)
    assert reference.apnea.tolist() == [True, False, False, True]
