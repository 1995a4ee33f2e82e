from hypothesis import given
from hypothesis import strategies as st

from fedapnea.shared.core.events import Events
from fedapnea.shared.evaluation.matching import match_events

events = st.lists(st.tuples(st.integers(0, 600), st.integers(1, 120)), max_size=12).map(
    lambda spans: Events.of([start for start, _ in spans], [duration for _, duration in spans])
)


def test_ends_match_within_thirty_seconds_and_no_further():
    reference = Events.of([100, 300], 10)
    assert match_events(Events.of([130, 331], 10), reference).tolist() == [[0, 0]]


def test_overlap_matches_however_far_apart_the_ends_are():
    assert match_events(Events.of(100, 10), Events.of(90, 200)).tolist() == [[0, 0]]


def test_only_the_closest_of_several_detections_is_a_hit():
    assert match_events(Events.of([85, 98, 115], 20), Events.of(100, 20)).tolist() == [[1, 0]]


@given(events, events)
def test_pairs_are_allowed_one_to_one_and_leave_no_allowed_pair_over(ours, theirs):
    allowed = {
        (i, j)
        for i in range(len(ours))
        for j in range(len(theirs))
        if abs(ours.end_s[i] - theirs.end_s[j]) <= 30
        or max(ours.start_s[i], theirs.start_s[j]) < min(ours.end_s[i], theirs.end_s[j])
    }
    pairs = match_events(ours, theirs)
    used_ours, used_theirs = set(pairs[:, 0]), set(pairs[:, 1])
    assert set(map(tuple, pairs.tolist())) <= allowed
    assert len(used_ours) == len(used_theirs) == len(pairs)
    assert all(i in used_ours or j in used_theirs for i, j in allowed)
