import numpy as np
import pytest
import torch

from fedapnea.client.labels import targets
from fedapnea.client.labels.transform import IDENTITY
from fedapnea.client.site import Site
from fedapnea.shared.core.events import Events
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import Evaluate, Payload, TaskConfig
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.simulation.config.label_noise import LabelNoise


def student_targets(nights, baskets=2, label_transform=IDENTITY):
    model, cpu = MODELS["paper"], torch.device("cpu")
    labelled = (
        targets.from_teacher(n, model, RuleSettings(), 5, cpu, baskets, label_transform).labelled
        for n in nights
    )
    return np.concatenate([night.target for night in labelled])


def test_scarcity_keeps_every_normal_minute_and_nested_shares_of_the_apnea_ones():
    apnea = np.arange(1000) % 5 == 0
    few, more = (LabelNoise(apnea_labels=share).kept_minutes("a01", apnea) for share in (0.05, 0.4))
    assert few[~apnea].all()
    assert (few[apnea].sum(), more[apnea].sum()) == (10, 80)
    assert more[few].all()


def test_nights_with_few_apneas_keep_the_share_on_average():
    kept = [LabelNoise(apnea_labels=0.05).kept_minutes(f"c{n}", np.ones(4, bool)).mean() for n in range(1000)]
    assert np.mean(kept) == pytest.approx(0.05, abs=0.01)


def test_under_scarcity_validation_is_whole_and_calibration_still_sees_how_common_apnea_is(nights):
    architecture = Architecture(name="features-ann")
    request = Payload(
        Evaluate(task_config=TaskConfig(architecture=architecture)),
        build_network(architecture).export_weights(),
    )
    whole, scarce = (
        Site("north", nights[:8], nights[8:], "cpu", label_transform=label_transform).answer(request).body
        for label_transform in (IDENTITY, LabelNoise(apnea_labels=0.5))
    )
    kept = sum(
        targets.from_reference(n, architecture.entry, LabelNoise(0.5)).labelled.target.sum()
        for n in nights[:8]
    )
    assert scarce.validation == whole.validation
    assert scarce.training.normal == whole.training.normal
    assert sum(scarce.training.apnea) == 2 * kept == pytest.approx(sum(whole.training.apnea), abs=6)


def test_wrong_labels_turn_round_that_share_of_the_windows(nights):
    right, wrong = (
        student_targets(nights),
        student_targets(nights, label_transform=LabelNoise(wrong_labels=0.2)),
    )
    changed = right != wrong
    assert changed.mean() == pytest.approx(0.2, abs=0.01)
    np.testing.assert_allclose(wrong[changed], 1 - right[changed])


def test_timing_error_is_uniform_and_changes_more_labels_as_it_grows(nights):
    events = Events.of(100.0 * np.arange(2000), 20)
    errors_s = LabelNoise(timing_error_s=15).apply_to_events("a01", events).end_s - events.end_s
    assert np.abs(errors_s).max() <= 15
    assert errors_s.std() == pytest.approx(15 / 3**0.5, rel=0.05)
    right = student_targets(nights) > 0
    slight, gross = (
        ((student_targets(nights, label_transform=LabelNoise(timing_error_s=s)) > 0) != right).mean()
        for s in (5, 30)
    )
    assert 0 < slight < gross


def test_more_baskets_grade_the_windows_that_hold_part_of_an_apnea(nights):
    two, four = student_targets(nights), student_targets(nights, baskets=4)
    graded = two != four
    assert graded.any()
    assert (four[graded & (two > 0)] < two[graded & (two > 0)]).all()
    assert four[two == 0].max() <= 1 / 3
