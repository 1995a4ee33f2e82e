from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fedapnea.client.site import Site
from fedapnea.server.job import run_job
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.settings import from_flags
from fedapnea.simulation.arms.training import InProcessConsortium
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.plan import plan_experiment
from fedapnea.simulation.studies import faults
from fedapnea.simulation.studies.framework.files import write_study
from tests.simulation.studies.findings import find

pytestmark = pytest.mark.slow


def plan(prepared, **flags):
    flags = {"sites": 3, "folds": 2, "tasks": ["ecg"], "rounds": 1, "epochs": 1, "strategy": "fedavg"} | flags
    return plan_experiment(*prepared, frozenset(), from_flags(SimulationSettings, **flags))


def trained(site, job):
    return run_job(InProcessConsortium(site), job).models["ecg"].detector


def test_a_scaling_site_sends_its_true_change_times_the_factor(prepared):
    trial = plan(prepared, faulty_sites=1, fault="scale", fault_scale=-3).trials[0]
    sound, faulty = (trained(sites[0], trial.job) for sites in (trial.sites, trial.federation()))
    start = build_network(sound.architecture, seed=trial.job.seed).export_weights()
    assert any((sound.weights[name] != start[name]).any() for name in start)
    for name, old in start.items():
        np.testing.assert_allclose(faulty.weights[name] - old, -3 * (sound.weights[name] - old), atol=1e-6)


def test_a_flipping_site_trains_as_if_its_references_were_inverted(prepared):
    trial = plan(prepared, faulty_sites=1).trials[0]
    site = trial.sites[0]
    inverted = [replace(n, reference=replace(n.reference, apnea=~n.reference.apnea)) for n in site.training]
    expected = trained(replace(site, training=inverted), trial.job).weights
    weights = trained(trial.federation()[0], trial.job).weights
    assert all(np.array_equal(weights[name], expected[name]) for name in expected)


def test_only_the_federated_arms_first_sites_are_faulty_and_the_reader_is_told(prepared):
    experiment = plan(prepared, faulty_sites=2)
    trial = experiment.trials[0]
    assert [ours is sound for ours, sound in zip(trial.federation(), trial.sites, strict=True)] == [0, 0, 1]
    assert type(trial.pooled()) is type(trial.sites[0]) is Site
    assert any("site-1, site-2 had apnea and normal swapped" in note for note in experiment.notes)


def test_fewer_training_people_are_nested_spread_over_the_sites_and_tested_on_the_same(prepared):
    few, more, everyone = (plan(prepared, folds=4, training_people=n).trials[0] for n in (3, 5, None))
    assert [len(site.training) for site in few.sites] == [1, 1, 1]
    assert (
        set(few.fold.records("train")) < set(more.fold.records("train")) < set(everyone.fold.records("train"))
    )
    assert few.fold.records("test") == everyone.fold.records("test")


def test_privacy_changes_the_federated_job_and_leaves_the_arms_that_it_is_compared_with(prepared):
    private, plain = (
        plan(prepared, strategy=None, rounds=None, epochs=None, epsilon=epsilon).trials[0]
        for epsilon in (8, None)
    )
    assert private.job.epsilon == 8
    assert private.single_site_job == plain.job


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"faulty_sites": 3}, "fewer than the 3 sites"),
        ({"fault": "scale"}, "Add --faulty-sites 1"),
        ({"faulty_sites": 1, "fault": "lie"}, "--fault cannot be 'lie'"),
        ({"faulty_sites": 1, "fault_scale": 2}, "the factor of --fault scale"),
        ({"faulty_sites": 1, "arms": ["local"]}, "--faulty-sites acts on the federated arm"),
        ({"strategy": "median", "sites": 2}, "at least 3 sites"),
        ({"strategy": "median", "secure_aggregation": True}, "hides from the server"),
        ({"secure_aggregation": True, "sites": 2}, "at least 3 sites"),
        ({"training_people": 2}, "Choose from 3, one for each site, to 6"),
    ],
)
def test_faults_and_protections_that_cannot_work_are_refused_before_training(prepared, flags, message):
    with pytest.raises(InputError, match=message):
        plan(prepared, **flags)


def test_the_tiny_study_tabulates_what_its_predictions_say(prepared, tmp_path):
    findings = find(faults.STUDY, prepared)
    results = write_study(tmp_path, "faults", "tiny", findings, faults.STUDY.conclude(findings), [])
    rows = pd.read_csv(tmp_path / "predictions.csv").query("task == 'ecg'")
    accuracy = (rows.predicted == rows.reference).groupby(rows.variant).mean()
    [table] = results.table("accuracy").to_dict("records")
    assert {f"median-{fault}": table[fault] for fault in ("clean", "flip", "scale")} == pytest.approx(
        accuracy.to_dict()
    )
    assert (
        f"one faulty site of 3, Median classifies at least {accuracy.min():.1%} of 12 simulated"
        in results.answer
    )
