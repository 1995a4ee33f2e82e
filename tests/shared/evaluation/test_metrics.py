import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from fedapnea.shared.evaluation.metrics import Confusion, Reliability, count_scores, roc_auc, roc_curve

# Scores in tenths, so that ties are common. Both classes are present.
examples = st.lists(st.tuples(st.booleans(), st.integers(0, 10)), max_size=60).map(
    lambda pairs: (
        np.array([True, False, *(p[0] for p in pairs)]),
        np.array([6, 4, *(p[1] for p in pairs)]) / 10,
    )
)


@given(examples)
def test_figures_equal_scikit_learns(example):
    reference, score = example
    predicted = score > 0.5
    confusion = Confusion.of(reference, predicted)
    assert confusion.counts.tolist() == metrics.confusion_matrix(reference, predicted).ravel().tolist()
    assert confusion.accuracy == pytest.approx(metrics.accuracy_score(reference, predicted))
    assert confusion.sensitivity == pytest.approx(metrics.recall_score(reference, predicted))
    assert confusion.specificity == pytest.approx(metrics.recall_score(~reference, ~predicted))
    assert confusion.precision == pytest.approx(metrics.precision_score(reference, predicted))
    assert confusion.f1 == pytest.approx(metrics.f1_score(reference, predicted))
    assert roc_auc(*count_scores(reference, score)) == pytest.approx(metrics.roc_auc_score(reference, score))


@given(examples)
def test_area_under_the_drawn_curve_is_the_auc(example):
    grid = np.linspace(0, 1, 2001)
    curve = roc_curve(*count_scores(*example), grid)
    assert np.trapezoid(curve, grid) == pytest.approx(metrics.roc_auc_score(*example), abs=1e-3)


def test_groups_are_counted_apart_and_an_empty_one_has_no_figures():
    reference, predicted = np.array([[1, 1, 0, 0], [1, 0, 1, 0]], dtype=bool)
    confusion = Confusion.by_group(reference, predicted, np.array([0, 0, 2, 2]), 3)
    assert confusion.counts.tolist() == [[0, 0, 1, 1], [0, 0, 0, 0], [1, 1, 0, 0]]
    np.testing.assert_array_equal(confusion.accuracy, [0.5, np.nan, 0.5])
    np.testing.assert_array_equal(confusion.sensitivity, [0.5, np.nan, np.nan])


def test_one_class_has_no_auc_and_no_curve():
    histograms = count_scores(np.zeros(3, dtype=bool), np.array([0.1, 0.2, 0.9]))
    assert np.isnan(roc_auc(*histograms))
    assert np.isnan(roc_curve(*histograms, np.linspace(0, 1, 5))).all()


def test_calibration_error_weighs_each_bins_gap_by_its_examples():
    # Four at 0.25 of which one is apnea: no gap. Two at 1.0 of which one is: a gap of a half.
    reference = np.array([1, 0, 0, 0, 1, 0], dtype=bool)
    probability = np.array([0.25, 0.25, 0.25, 0.25, 1.0, 1.0])
    assert Reliability.of(reference, probability).calibration_error == pytest.approx(2 / 6 * 0.5)
