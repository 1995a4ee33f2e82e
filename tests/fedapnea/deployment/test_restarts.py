"""A run in which each kind of process is killed, and the models and figures that it ends with."""

import json
import signal

import numpy as np
import pytest
import torch

from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.site import Site
from fedapnea.server.deployment.status import read_status
from fedapnea.server.job import run_job
from fedapnea.server.runs.checkpoint import load_checkpoint
from fedapnea.shared.models.detector import load_detector
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import InProcessConsortium
from tests import browser
from tests.consortium import audit_log, wait_for

pytestmark = pytest.mark.slow

chromium, open_page = browser.chromium, browser.open_page
JOB = JobSettings(rounds=10, epochs=0.5, strategy="fedavgm", seed=3)  # This strategy has a memory to restore.


@pytest.fixture(scope="module")
def interrupted_run(hospitals):
    """A run that needs every site, in which a site, then the trainer, then the server is killed outright."""
    out, stops = hospitals.root / "interrupted", []

    def start_trainer(*flags):
        hospitals.start()
        hospitals.launch("trainer", "server", "train", "server", "--out", out, *flags)

    def rounds_done():
        exists = (out / "checkpoint.safetensors").exists()
        models = load_checkpoint(out / "checkpoint.safetensors").job.models if exists else {}
        return sum(len(model.curve) for model in models.values())

    def after_another_round():
        before = rounds_done()
        wait_for(lambda: rounds_done() > before or hospitals.processes["trainer"].poll() is not None)
        assert hospitals.processes["trainer"].poll() is None, hospitals.log("trainer")

    start_trainer(
        "--min-sites=3", "--wait=120", *(f"--{flag}={getattr(JOB, flag)}" for flag in JOB.model_fields_set)
    )
    after_another_round()
    hospitals.end("east", signal.SIGKILL)
    hospitals.launch("east", "site", "start", "east")
    after_another_round()
    after_another_round()
    hospitals.end("trainer", signal.SIGKILL)
    stops.append((rounds_done(), read_status(hospitals.server).runs[-1].state))
    start_trainer("--resume")
    after_another_round()
    hospitals.end("server", signal.SIGKILL)
    assert hospitals.end("trainer") == 1
    stops.append((rounds_done(), read_status(hospitals.server).runs[-1].state))
    start_trainer("--resume")
    assert hospitals.end("trainer") == 0, hospitals.log("trainer")
    parts = {name: SiteDataset(site).splits() for name, site in hospitals.sites.items()}
    return out, json.loads((out / "results.json").read_text()), stops, parts


def test_killing_a_site_the_trainer_and_the_server_loses_no_finished_round(hospitals, interrupted_run):
    _, results, stops, _ = interrupted_run
    assert [state for _, state in stops] == ["stopped", "stopped"]
    assert 0 < stops[0][0] < stops[1][0] < 2 * JOB.rounds
    assert "add --resume to go on" in hospitals.log("trainer")
    assert "Traceback" not in hospitals.log("trainer") + hospitals.log("server")
    asked = [
        entry["body"]["schedule"]["round"] + JOB.rounds * bool(entry["body"]["lesson"]["teacher"])
        for entry in audit_log(hospitals.sites["north"])
        if entry["run"] == results["run"] and entry["body"]["kind"] == "train"
    ]
    assert set(asked) == set(range(1, 2 * JOB.rounds + 1))
    assert {number for number in asked if asked.count(number) > 1} <= {done + 1 for done, _ in stops}


def test_the_weights_are_those_of_a_simulation_that_nobody_interrupted(interrupted_run):
    out, _, _, parts = interrupted_run
    sites = [Site(name, splits.training, splits.validation, "cpu") for name, splits in parts.items()]
    simulated = run_job(InProcessConsortium(*sites), JOB).models
    assert set(simulated) == {"ecg", "bcg"}
    for task, expected in simulated.items():
        deployed = load_detector(out / f"models/{task}-federated.safetensors")
        assert deployed.calibration.offset == pytest.approx(expected.detector.calibration.offset, abs=1e-3)
        for name, array in expected.detector.weights.items():
            np.testing.assert_allclose(deployed.weights[name], array, atol=1e-6)


def test_each_site_trains_what_it_can_and_keeps_both_models(hospitals, interrupted_run):
    out, results, _, _ = interrupted_run
    assert results["tasks"]["ecg"]["attendance"] == [["east", "north"]] * JOB.rounds
    assert results["tasks"]["bcg"]["attendance"] == [["north", "south"]] * JOB.rounds
    for task in ("ecg", "bcg"):
        final = load_detector(out / f"models/{task}-federated.safetensors").fingerprint
        for site in hospitals.sites.values():
            assert load_detector(site.model_file(results["run"], task, "federated")).fingerprint == final


@pytest.mark.parametrize("task", ["ecg", "bcg"])
@pytest.mark.parametrize("arm", ["federated", "local"])
def test_the_figures_are_what_the_model_files_predict_for_the_held_out_people(
    hospitals, interrupted_run, task, arm
):
    _, results, _, parts = interrupted_run
    (night,) = parts["north"].test
    assert night.subject not in [
        seen.subject for seen in (*parts["north"].training, *parts["north"].validation)
    ]
    model = load_detector(hospitals.sites["north"].model_file(results["run"], task, arm))
    prediction = Predictor(model.architecture, model.weights, torch.device("cpu"))(night)
    predicted = model.calibration.probability(prediction.minutes(night.reference.minute_start_s)) >= 0.5
    figures = results["tasks"][task]["held_out"]["reference"]["sites"]["north"][arm]
    assert figures["confusion"] == np.bincount(2 * night.reference.apnea + predicted, minlength=4).tolist()


def test_the_report_sets_the_federated_models_beside_each_sites_own(interrupted_run, open_page):
    out, results, _, _ = interrupted_run
    tested = {
        task: {against: list(tests["sites"]) for against, tests in of["held_out"].items()}
        for task, of in results["tasks"].items()
    }
    assert tested == {
        "ecg": {"reference": ["east", "north"]},
        "bcg": {"reference": ["north"], "teacher": ["north", "south"]},
    }
    visit = open_page(out / "report.html")
    assert visit.page.locator(".answer").all_inner_texts() == results["answers"]
    assert all("simulated" in answer and "own model" in answer for answer in results["answers"])
    assert (visit.requests, visit.errors) == ([], [])


def test_a_bad_recording_is_named_at_its_site_only(hospitals, interrupted_run):
    assert "Skipped patient-broken" in hospitals.log("north")
    seen_by_coordinator = [
        *interrupted_run[0].rglob("*"),
        *hospitals.server.path.rglob("*"),
        *map(hospitals.root.joinpath, ("server.log", "trainer.log")),
    ]
    assert not [
        file
        for file in seen_by_coordinator
        if file.is_file() and b"patient" in file.read_bytes().replace(b"on patients", b"")
    ]
