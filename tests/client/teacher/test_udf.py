import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fedapnea.client.teacher.udf import integrate_udf, label_windows, to_baskets, udf_curve
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events

HOLD = Events.of(60, 30)


@given(st.floats(10, 200), st.floats(1, 120), st.lists(st.floats(0, 500), max_size=30))
def test_integrals_equal_those_of_a_truncated_normal(duration_s, window_s, starts_s):
    starts_s = np.array(starts_s)
    udf = stats.truncnorm((10 - duration_s) / 5, np.inf, loc=100 + duration_s, scale=5)
    expected = udf.cdf(starts_s + window_s) - udf.cdf(starts_s)
    np.testing.assert_allclose(
        integrate_udf(Events.of(100, duration_s), starts_s, window_s), expected, atol=1e-6
    )


def test_window_centred_on_event_end_holds_the_whole_udf():
    assert integrate_udf(HOLD, np.array([75.0])) == pytest.approx(0.9973, abs=1e-4)


def test_curve_is_zero_for_ten_seconds_peaks_at_the_end_and_has_unit_area():
    curve = udf_curve(Events.of(60, 14), 200)
    assert not curve[:70].any()
    assert curve.argmax() == 74
    assert curve.sum() == pytest.approx(1)


def test_an_event_under_ten_seconds_still_has_unit_area():
    assert udf_curve(Events.of(60, 4), 200)[64:].sum() == pytest.approx(1)


def test_neighbouring_events_add_up_to_at_most_one():
    events = Events.of([0, 30], 30)
    np.testing.assert_allclose(integrate_udf(events, np.array([30.0, 60.0])), [1, 0.5], atol=1e-4)
    assert integrate_udf(events, np.array([0.0]), window_s=120) == 1


def test_a_users_triangle_is_rescaled_and_integrated():
    shares = integrate_udf(HOLD, np.array([55.0, 60.0, 65.0]), shape=lambda t: np.maximum(10 - abs(t), 0))
    np.testing.assert_allclose(shares, [0.125, 0.5, 0.875])


@pytest.mark.parametrize("shape", [lambda t: t, lambda t: 1.0, lambda t: t < -40, lambda t: t * np.nan])
def test_a_shape_that_cannot_be_a_udf_is_refused(shape):
    with pytest.raises(InputError, match="shape"):
        integrate_udf(HOLD, np.array([0.0]), shape=shape)


def test_baskets_are_equal_parts_and_apnea_starts_at_a_half():
    values = np.array([0, 0.24, 0.25, 0.499, 0.5, 1])
    assert to_baskets(values).tolist() == [0, 0, 0, 0, 1, 1]
    assert to_baskets(values, 4).tolist() == [0, 0, 1, 1, 2, 3]


@pytest.mark.parametrize(
    ("duration_s", "stride_s", "count"), [(720, 5, 139), (720, 15, 47), (30, 10, 1), (9, 5, 0)]
)
def test_only_whole_windows_are_made(duration_s, stride_s, count):
    assert len(label_windows(Events.of(), duration_s, Events.of(), stride_s=stride_s).label) == count


def test_a_window_that_touches_an_excluded_span_is_left_out_and_one_that_abuts_it_is_not():
    windows = label_windows(Events.of(58, 30), 210, excluded=Events.of(150, 0.1))
    assert windows.label.tolist() == [0, 0, 0, 0, 1, 1, 0, 0, 0, -1, -1, 0, 0]


@pytest.mark.parametrize("setting", [{"stride_s": 0}, {"window_s": np.nan}, {"baskets": 1}])
def test_impossible_windows_are_refused(setting):
    with pytest.raises(InputError):
        label_windows(HOLD, 200, Events.of(), **setting)


def test_a_year_of_events_needs_no_matrix_of_events_by_windows():
    events = Events.of(np.arange(100_000) * 300.0, 30)
    assert integrate_udf(events, np.arange(1_000_000) * 30.0).sum() == pytest.approx(100_000)
