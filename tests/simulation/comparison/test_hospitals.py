from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fedapnea.simulation.comparison import compare
from fedapnea.simulation.comparison.summary import hospital_table
from tests.simulation.comparison.test_comparison import SCIKIT_LEARN
from tests.simulation.outcomes import make_outcome


@pytest.fixture(scope="module")
def outcome():
    made = make_outcome(tasks=("ecg",))
    absent = made.predictions.query("arm == 'local:east'").assign(arm="left-out")
    return replace(
        made, real_sites=True, predictions=pd.concat([made.predictions, absent], ignore_index=True)
    )


def test_each_hospitals_figures_are_of_its_own_patients_and_its_own_model(outcome):
    results, homes = compare(outcome), outcome.splits.groupby("record")["site"].first()
    task, expected = results.tasks["ecg"], {}
    for site, rows in outcome.predictions.groupby(outcome.predictions["record"].map(homes)):
        arms = {"federated": "federated", "centralized": "centralized", "local": f"local:{site}"}
        for name, arm in (arms | {"left-out": "left-out"}).items():
            for score, measure in SCIKIT_LEARN.items():
                expected.setdefault((name, score), []).append(value := measure(rows[rows["arm"] == arm]))
                assert getattr(task.hospitals[site].arms[name], score).value == pytest.approx(value)
        assert task.hospitals[site].always_normal.value == pytest.approx(1 - rows["reference"].mean())
    mean = {key: np.mean(values) for key, values in expected.items()}
    gain = task.mean_hospital.federated_minus["local"].auc
    assert gain.low < gain.value == pytest.approx(mean["federated", "auc"] - mean["local", "auc"])

    first = results.answer.split(". ")[0]
    assert first.startswith("On each hospital's own patients, as a mean of 3 hospitals")
    assert all(f"{mean[arm, 'accuracy']:.1%}" in first for arm in ("federated", "centralized", "local"))
    assert f"took no part gets {mean['left-out', 'accuracy']:.1%}" in results.answer
    assert [row[0] for row in hospital_table(task)[1]] == ["east", "north", "south", "Mean"]


def test_a_hospital_with_no_model_of_its_own_is_not_averaged_with_those_that_have_one():
    task = compare(replace(make_outcome(tasks=("ecg",), unlabelled=("east",)), real_sites=True)).tasks["ecg"]
    assert "local" in task.hospitals["north"].arms
    assert "local" not in task.hospitals["east"].arms | task.mean_hospital.arms


def test_a_test_on_people_whom_the_starting_weights_saw_says_so_first(outcome):
    results = compare(replace(outcome, seen_people=2))
    assert results.leaks and results.answer.startswith("This is no test")
