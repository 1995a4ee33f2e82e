import numpy as np
import pytest

from fedapnea.shared.evaluation.ahi import AhiMapping
from fedapnea.shared.evaluation.paired_sums import PairedSums, fit_ahi_mapping


def people(rng, count):
    minutes = rng.uniform(4, 55, count)
    return minutes, (0.5 + 1.1 * np.sqrt(minutes) + rng.normal(0, 0.6, count)) ** 2


def test_the_sums_of_three_sites_give_the_figures_and_the_line_of_their_rows():
    x, y = people(np.random.default_rng(0), 30)
    sites = np.split(np.arange(30), [3, 12])
    total = PairedSums.total(PairedSums.of(x[own], y[own]) for own in sites)
    assert (total.mean_difference, total.difference_sd, total.correlation) == pytest.approx(
        (np.mean(x - y), np.std(x - y, ddof=1), np.corrcoef(x, y)[0, 1])
    )
    ours = fit_ahi_mapping(PairedSums.total(PairedSums.of(x[own] ** 0.5, y[own] ** 0.5) for own in sites))
    rows = AhiMapping.fit(x, y, np.arange(30))
    assert (ours.intercept, ours.slope, ours.people) == pytest.approx((rows.intercept, rows.slope, 30))


def test_the_interval_holds_nine_new_people_in_ten_and_needs_ten_to_fit():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        mapping, (x, y) = fit_ahi_mapping(PairedSums.of(*np.sqrt(people(rng, 12)))), people(rng, 20)
        _, low, high = mapping.apply(x)
        covered.append((low <= y) & (y <= high))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.02)
    assert fit_ahi_mapping(PairedSums.of(*np.sqrt(people(rng, 9)))) is None
