import math

import numpy as np
import pytest

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.evaluation.ahi import AhiMapping, estimate_ahi, severity


def test_two_hours_of_apnea_minutes_in_eight_are_fifteen_an_hour():
    assert estimate_ahi(120, 480) == 15


def test_a_night_with_no_scored_minute_has_no_ahi_and_no_severity():
    assert math.isnan(estimate_ahi(0, 0))
    assert severity(math.nan) is None


@pytest.mark.parametrize(
    ("ahi", "name"),
    [(0, "normal"), (4.9, "normal"), (5, "mild"), (14.9, "mild"), (15, "moderate"), (30, "severe")],
)
def test_severity_classes_begin_at_5_15_and_30(ahi, name):
    assert severity(ahi) == name


def nights(rng, people):
    minutes = rng.uniform(5, 55, people)
    return minutes, (1 + np.sqrt(minutes) + rng.normal(0, 0.6, people)) ** 2


def test_the_mapping_finds_a_known_line_and_a_normal_errors_90_percent_margin():
    mapping = AhiMapping.fit(*nights(np.random.default_rng(0), 1000), np.arange(1000))
    assert (mapping.intercept, mapping.slope) == pytest.approx((1, 1), abs=0.15)
    assert mapping.margin == pytest.approx(1.645 * 0.6, rel=0.08)


def test_an_interval_from_twenty_people_covers_nine_new_ones_in_ten():
    rng, covered = np.random.default_rng(1), []
    for _ in range(60):
        mapping = AhiMapping.fit(*nights(rng, 20), np.arange(20))
        minutes, clinical = nights(rng, 100)
        _, low, high = mapping.apply(minutes)
        covered.append((low <= clinical) & (clinical <= high))
    assert 0.88 < np.mean(covered) < 0.95


def test_a_person_with_many_nights_counts_once():
    minutes, clinical = nights(np.random.default_rng(2), 12)
    people = np.r_[np.arange(12), [0] * 7]
    once, often = (AhiMapping.fit(minutes[who], clinical[who], who) for who in (np.arange(12), people))
    assert often.model_dump() == pytest.approx(once.model_dump())


def test_no_end_of_an_interval_is_negative():
    mapping = AhiMapping(intercept=-0.5, slope=1, margin=1.5, level=0.9, people=10)
    assert mapping.apply(0).tolist() == [0, 0, 1]


def test_nine_people_are_too_few_for_an_interval():
    with pytest.raises(InputError, match="needs 10 people"):
        AhiMapping.fit(*nights(np.random.default_rng(3), 9), np.arange(9))
