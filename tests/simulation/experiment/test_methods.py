import sys
from collections import Counter
from dataclasses import replace

import pytest

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.protocol.settings import from_flags
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.plan import plan_experiment


def plan(prepared, **flags):
    settings = from_flags(SimulationSettings, **{"sites": 2, "folds": 3} | flags)
    return plan_experiment(*prepared, frozenset(), settings)


def minutes(nights):
    return [(night.record, start_s) for night in nights for start_s in night.reference.minute_start_s]


def test_a_split_by_segment_gives_each_minute_one_role_and_tests_it_once(prepared):
    experiment, tested = plan(prepared, split="segment"), Counter()
    for trial in experiment.trials:
        pooled = trial.pooled()
        roles = [minutes(nights) for nights in (pooled.training, pooled.validation, trial.test)]
        assert all(roles)
        assert sorted(minute for own in roles for minute in own) == sorted(minutes(prepared[1]))
        assert {night.record for night in trial.test} == {night.record for night in pooled.training}
        assert not any(night.rule_counts().any() or night.reference.events for night in pooled.training)
        tested.update(roles[2])
    assert tested == Counter(minutes(prepared[1]))
    apneas = zip(*([n.reference.apnea.sum() for n in trial.test] for trial in experiment.trials), strict=True)
    assert all(max(by_fold) - min(by_fold) <= 1 for by_fold in apneas)
    assert "leaks" in experiment.notes[0]
    assert experiment.settings.tasks == ("ecg",)


def test_a_split_by_record_parts_a_persons_nights_but_keeps_them_at_one_site(prepared):
    pairs = [[replace(item, subject=f"p{n // 2}") for n, item in enumerate(items)] for items in prepared]
    experiment = plan(pairs, split="record")
    places = [place for trial in experiment.trials for place in trial.fold.places]
    assert Counter(p.record for p in places if p.role == "test") == Counter(n.record for n in pairs[1])
    assert len({(place.subject, place.site) for place in places}) == 6
    assert "12 of 12 test nights" in experiment.notes[0]


def test_every_arm_has_the_same_label_noise(prepared):
    trial = plan(prepared, apnea_labels=0.1, wrong_labels=0.2, faulty_sites=1).trials[0]
    (label_transform,) = {
        site.label_transform for site in (*trial.sites, *trial.federation(), trial.pooled())
    }
    assert (label_transform.apnea_labels, label_transform.wrong_labels) == (0.1, 0.2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"balance": "smote"}, "one label each, and .* reads long stretches.*lenet5"),
        ({"balance": "dcgan", "ecg_model": "lenet5"}, "imitates a few features.*features-ann"),
        ({"augment": "offline", "ecg_model": "features-ann"}, "stretches of signal.*cnn-bilstm"),
        ({"balance": "smote", "augment": "both", "ecg_model": "lenet5"}, "Give one of them"),
        ({"balance": "class-weight", "epsilon": 8}, "guarantee of --epsilon"),
        ({"augment": "offline", "ecg_model": "lenet5", "epsilon": 8}, "guarantee of --epsilon"),
        ({"balance": "smote", "ecg_model": "severity-cnn"}, "a night's severity"),
        ({"apnea_labels": 0.5, "ecg_model": "severity-cnn"}, "never learns from them"),
        ({"ecg_model": "severity-cnn"}, "cannot teach"),
        ({"balance": "gan"}, "--balance cannot be 'gan'.*'smote'"),
        ({"added_share": 0.5}, "--added-share needs"),
        ({"dcgan_steps": 5}, "without --balance dcgan"),
        ({"modes": [1]}, "emd- models"),
        ({"apnea_labels": 5}, "--apnea-labels cannot be 5"),
        ({"wrong_labels": 0.1, "tasks": ["ecg"]}, "acts on the BCG model"),
        ({"apnea_labels": 0.1, "tasks": ["bcg"], "teacher": "rules"}, "acts on the ECG model"),
        ({"split": "segment", "tasks": ["bcg"]}, "learns from whole nights"),
        ({"split": "segment", "training_people": 4}, "leave out --training-people"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused_with_the_reason(prepared, flags, message):
    with pytest.raises(InputError, match=message):
        plan(prepared, **flags)


def test_a_missing_extra_is_named_before_any_training(prepared, monkeypatch):
    monkeypatch.setitem(sys.modules, "imblearn", None)
    with pytest.raises(InputError, match=r"--balance smote needs .*fedapnea\[papers\]"):
        plan(prepared, balance="smote", ecg_model="features-ann")
