from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, roc_auc_score

from fedapnea.simulation.comparison.membership import attack_auc, loss_attack, losses_by_person, shadow_attack
from fedapnea.simulation.studies import privacy
from fedapnea.simulation.studies.framework.variants import StudyContext, Variant
from tests.simulation.studies.findings import find

pytestmark = pytest.mark.slow


def losses(rng, leak, people=30, folds=3):
    """People differ far more than models do, and a member's loss is lower by the factor exp(-leak)."""
    person, fold = (grid.ravel() for grid in np.indices((people, folds)))
    member = person % folds != fold
    fit = rng.normal(0, 1, people)[person] + rng.normal(0, 0.3, folds)[fold] + rng.normal(0, 0.1, len(fold))
    loss = np.exp(-fit - leak * member)
    return pd.DataFrame({"seed": 0, "fold": fold, "subject": person, "member": member, "loss": loss})


def test_a_persons_loss_is_scikit_learns():
    rows = pd.DataFrame({"subject": [*"aab"], "probability": [0.9, 0.4, 0.3], "reference": [1, 0, 1]})
    assert losses_by_person(rows)["a"] == pytest.approx(log_loss([1, 0], [0.9, 0.4]))


def test_the_attacks_auc_is_scikit_learns_even_with_ties():
    table = losses(np.random.default_rng(0), leak=0.5)
    suspicion = loss_attack(table).round()
    assert attack_auc(table, suspicion).value == pytest.approx(roc_auc_score(table["member"], suspicion))


def test_shadows_find_a_leak_that_the_differences_between_people_hide():
    table = losses(np.random.default_rng(0), leak=0.3)
    assert attack_auc(table, loss_attack(table)).value < 0.65
    assert attack_auc(table, shadow_attack(table)).low > 0.85


@pytest.mark.parametrize("attack", [loss_attack, shadow_attack])
def test_without_a_leak_an_interval_seldom_claims_one(attack):
    rng = np.random.default_rng(0)
    found = [attack_auc(table, attack(table)) for table in (losses(rng, leak=0) for _ in range(50))]
    assert np.mean([auc.value for auc in found]) == pytest.approx(0.5, abs=0.02)
    assert sum(auc.low > 0.5 for auc in found) <= 4


def test_two_folds_leave_a_member_no_shadow_and_so_give_no_figure():
    table = losses(np.random.default_rng(0), leak=1, folds=2)
    assert attack_auc(table, shadow_attack(table)).value is None


def test_the_audit_catches_a_real_model_that_has_learnt_its_people_by_heart(prepared):
    entries, nights = prepared
    # Labels that say nothing of the heart can only be memorised.
    marked = [
        replace(
            night, reference=replace(night.reference, apnea=np.full(len(night.reference.apnea), n % 2 > 0))
        )
        for n, night in enumerate(nights)
    ]
    unprotected = [Variant("no-protection", "", {"epsilon": None})]
    findings = find(privacy.STUDY, (entries, marked), unprotected, ecg_model="context", rounds=8, epochs=6)
    conclusion = privacy.STUDY.conclude(findings)
    assert conclusion.sections[0].tables[0].rows[0]["shadow_attack_auc"].low > 0.5
    assert "the model partly gives away who they were" in conclusion.answer[0]


@pytest.mark.parametrize(("people", "fewer"), [(31, set()), (300, {25, 100})])
def test_only_a_large_cohort_is_also_cut_down_to_smaller_consortia(prepared, people, fewer):
    entries = [replace(prepared[0][0], subject=str(number)) for number in range(people)]
    variants = privacy.STUDY.variants(StudyContext("full", entries, cross_validated=True))
    assert {variant.flags.get("training_people") for variant in variants} == {None, *fewer}
