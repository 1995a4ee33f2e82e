import math
from dataclasses import replace

import numpy as np
import pytest

from fedapnea.client.inference.ahi import apnea_rate, clinical_ahi, estimate_night, read_ahi_model, scoring_of
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.hypnogram import Hypnogram, Stage
from fedapnea.shared.evaluation.ahi import AhiMapping
from fedapnea.shared.models.detector import Calibration
from fedapnea.shared.models.prediction import Prediction
from fedapnea.shared.training.ahi_regression import AhiExample, AhiRegression

TIMES_S, STARTS_S = np.arange(2.5, 3600, 5), 60.0 * np.arange(60)
FIFTEEN_MINUTES = Prediction("ecg", TIMES_S, np.where(TIMES_S < 900, 20.0, -20.0))


def people(count, seed):
    """The root of their AHI is 1.2 times that of the model's rate, give or take 0.6."""
    rng = np.random.default_rng(seed)
    rates = rng.uniform(1, 7.5, count) ** 2
    ahis = np.maximum(1.2 * rates**0.5 + rng.normal(0, 0.6, count), 0) ** 2
    return [AhiExample(str(n), rates[n], ahis[n], ahis[n]) for n in range(count)]


def test_the_interval_covers_and_the_chance_is_calibrated_on_other_people():
    fitted, others = AhiRegression.fit(people(300, seed=0)), people(2000, seed=1)
    _, low, high = np.transpose([fitted.apply(other.minutes_an_hour) for other in others])
    truth = np.array([other.lowest for other in others])
    assert np.mean((low <= truth) & (truth <= high)) == pytest.approx(0.9, abs=0.04)
    assert fitted.apply(25)[0] == pytest.approx(36, rel=0.08)
    chance = np.array([fitted.at_least_15(other.minutes_an_hour) for other in others])
    for part in (chance < 0.5, chance >= 0.5):
        assert chance[part].mean() == pytest.approx((truth[part] >= 15).mean(), abs=0.04)


def test_a_bound_pulls_the_curve_only_where_it_is_broken():
    exact = people(12, seed=0)
    kept, broken = (
        AhiRegression.fit([*exact, *(AhiExample(f"p{n}", 25, lowest, math.inf) for n in range(6))]).apply(25)[
            0
        ]
        for lowest in (15, 60)
    )
    assert kept == pytest.approx(AhiRegression.fit(exact).apply(25)[0], rel=0.01)
    assert broken > 50


def test_bounds_alone_give_no_interval():
    with pytest.raises(InputError, match="needs 10 people, and there are 0"):
        AhiRegression.fit([AhiExample(str(n), n, 0, 5) for n in range(20)])


def test_time_awake_does_not_dilute_the_rate():
    half_asleep = replace(FIFTEEN_MINUTES, asleep=np.where(TIMES_S < 1800, 20.0, -20.0))
    rates = [apnea_rate(prediction, Calibration(), STARTS_S) for prediction in (FIFTEEN_MINUTES, half_asleep)]
    assert rates == pytest.approx([15, 30])
    assert estimate_night(half_asleep, Calibration(), STARTS_S, None).sleep_minutes == 30


def test_events_that_come_twice_a_minute_raise_the_rate_and_those_in_unusable_minutes_do_not():
    ends = np.where(TIMES_S % 30 == 22.5, 5.0, -5.0)
    timed = replace(FIFTEEN_MINUTES, inside=np.zeros(len(TIMES_S)), end=ends)
    assert apnea_rate(timed, Calibration(), STARTS_S) == pytest.approx((15 + 0.8 * 30) / 2)
    assert apnea_rate(timed, Calibration(), STARTS_S[15:]) == pytest.approx(0, abs=1e-6)


def test_a_line_of_release_0_2_gives_its_old_ahi_and_an_even_chance_at_15():
    line = AhiMapping(intercept=0, slope=1, margin=1, level=0.9, people=10)
    estimate = estimate_night(
        FIFTEEN_MINUTES, Calibration(), STARTS_S, read_ahi_model({"ahi": line.model_dump_json()})
    )
    assert (estimate.ahi, estimate.low, estimate.high, estimate.at_least_15) == (15, 8.3, 23.7, 0.5)


def test_timed_events_over_scored_sleep_stand_in_for_a_stated_ahi(nights):
    stages = Hypnogram.from_spans([0, 120], [120, 600], [Stage.WAKE, Stage.N2], 720)
    reference = replace(nights[0].reference, events=Events.of([200, 300, 400], 20))
    assert clinical_ahi(replace(nights[0], ahi=None, reference=reference, hypnogram=stages)) == 18
    assert clinical_ahi(replace(nights[0], ahi=None, hypnogram=None)) is None


@pytest.mark.parametrize("section", ["{", "[]", '{"follows": 3}', '{"follows": "\\u001b[2J"}'])
def test_a_damaged_note_on_scoring_is_passed_over(section):
    assert scoring_of({"scoring": section}) is None
