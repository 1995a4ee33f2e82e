import numpy as np
import pytest
import torch

from client import lessons
from client.flaws import FLAWLESS, Flaws
from client.site import Site
from shared.detector import Architecture
from shared.events import Events
from shared.messages import Evaluate, Lesson, Parcel
from shared.models import MODELS
from shared.models.network import build_network
from shared.rules import RuleSettings


def targets(nights, baskets=2, flaws=FLAWLESS):
    model, cpu = MODELS["paper"], torch.device("cpu")
    labelled = (
        lessons.from_teacher(n, model, RuleSettings(), 5, cpu, baskets, flaws).labelled for n in nights
    )
    return np.concatenate([night.target for night in labelled])


def test_scarcity_keeps_every_normal_minute_and_nested_shares_of_the_apnea_ones():
    apnea = np.arange(1000) % 5 == 0
    few, more = (Flaws(apnea_labels=share).still_labelled("a01", apnea) for share in (0.05, 0.4))
    assert few[~apnea].all()
    assert (few[apnea].sum(), more[apnea].sum()) == (10, 80)
    assert more[few].all()


def test_nights_with_few_apneas_keep_the_share_on_average():
    kept = [Flaws(apnea_labels=0.05).still_labelled(f"c{n}", np.ones(4, bool)).mean() for n in range(1000)]
    assert np.mean(kept) == pytest.approx(0.05, abs=0.01)


def test_under_scarcity_validation_is_whole_and_calibration_still_sees_how_common_apnea_is(nights):
    architecture = Architecture(name="features-ann")
    request = Parcel(
        Evaluate(lesson=Lesson(architecture=architecture)), build_network(architecture).export_weights()
    )
    whole, scarce = (
        Site("north", nights[:8], nights[8:], "cpu", flaws=flaws).answer(request).body
        for flaws in (FLAWLESS, Flaws(apnea_labels=0.5))
    )
    kept = sum(
        lessons.from_reference(n, architecture.entry, Flaws(0.5)).labelled.target.sum() for n in nights[:8]
    )
    assert scarce.validation == whole.validation
    assert scarce.training.normal == whole.training.normal
    assert sum(scarce.training.apnea) == 2 * kept == pytest.approx(sum(whole.training.apnea), abs=6)


def test_wrong_labels_turn_round_that_share_of_the_windows(nights):
    right, wrong = targets(nights), targets(nights, flaws=Flaws(wrong_labels=0.2))
    changed = right != wrong
    assert changed.mean() == pytest.approx(0.2, abs=0.01)
    np.testing.assert_allclose(wrong[changed], 1 - right[changed])


def test_timing_error_is_uniform_and_changes_more_labels_as_it_grows(nights):
    events = Events.of(100.0 * np.arange(2000), 20)
    errors_s = Flaws(timing_error_s=15).displace("a01", events).end_s - events.end_s
    assert np.abs(errors_s).max() <= 15
    assert errors_s.std() == pytest.approx(15 / 3**0.5, rel=0.05)
    right = targets(nights) > 0
    slight, gross = (((targets(nights, flaws=Flaws(timing_error_s=s)) > 0) != right).mean() for s in (5, 30))
    assert 0 < slight < gross


def test_more_baskets_grade_the_windows_that_hold_part_of_an_apnea(nights):
    two, four = targets(nights), targets(nights, baskets=4)
    graded = two != four
    assert graded.any()
    assert (four[graded & (two > 0)] < two[graded & (two > 0)]).all()
    assert four[two == 0].max() <= 1 / 3
