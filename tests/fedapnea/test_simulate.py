"""The main job through the installed command, Flower's engine and real processes."""

import json
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from safetensors import safe_open

from fedapnea.server.job import run_job
from fedapnea.shared.core.threads import usable_cores
from fedapnea.shared.models.detector import load_detector
from fedapnea.simulation.arms.training import InProcessConsortium
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.plan import plan_experiment
from tests.conftest import COMMAND, FORKED_COMMAND
from tests.processes import Family, is_ray_worker

pytestmark = pytest.mark.slow

SETTINGS = {"sites": 2, "folds": 2, "rounds": 2, "epochs": 1, "seed": 7, "device": "cpu"}
ARMS = {"federated", "centralized", "local:site-1", "local:site-2", "finetuned:site-1", "finetuned:site-2"}


@dataclass
class Run:
    out: Path
    home: Path
    stdout: str
    family: Family


def crowded_folder(folder):
    """A user's folder whose own modules have our packages' names."""
    for name in ("server.py", "client.py", "simulation.py", "shared/__init__.py"):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("raise SystemExit('the wrong module was imported')")
    return folder


@pytest.fixture(scope="module")
def run(cohort, tmp_path_factory):
    folder, home, family = (
        crowded_folder(tmp_path_factory.mktemp("user")),
        tmp_path_factory.mktemp("home"),
        Family(),
    )
    (folder / "run.toml").write_text(
        "".join(f"{k} = {v!r}\n" for k, v in (SETTINGS | {"rounds": 99}).items())
    )
    arguments = [
        "simulate",
        cohort,
        "--out",
        "out",
        "--config",
        "run.toml",
        "--rounds",
        "2",
        "--fine-tune",
        "--json",
    ]
    with (folder / "stdout").open("w") as stdout:
        environment = family.environment | {"HOME": str(home)}
        process = subprocess.Popen([COMMAND, *arguments], cwd=folder, env=environment, stdout=stdout)
        family.wait_until(lambda _: process.poll() is not None, timeout=400)
    assert process.returncode == 0
    return Run(folder / "out", home, (folder / "stdout").read_text(), family)


def test_every_arm_predicts_every_labelled_minute_once(run, nights):
    rows = pd.read_csv(run.out / "predictions.csv")
    truth = {
        (night.record, start_s, int(apnea))
        for night in nights
        for start_s, apnea in zip(night.reference.minute_start_s, night.reference.apnea, strict=True)
    }
    groups = rows[rows.task != "bcg-window"].groupby(["task", "arm"])
    expected = {(task, arm) for task in ("ecg", "bcg") for arm in ARMS} | {
        ("teacher", "rules"),
        ("teacher", "learned"),
    }
    assert set(groups.groups) == expected
    for _, own in groups:
        assert sorted(zip(own.record, own.start_s, own.reference, strict=True)) == sorted(truth)
    tested = pd.read_csv(run.out / "splits.csv").query("role == 'test'")
    assert set(zip(rows.fold, rows.record, strict=True)) == set(zip(tested.fold, tested.record, strict=True))


def test_json_is_the_results_file_and_agrees_with_the_predictions(run):
    results = json.loads(run.stdout)
    assert results == json.loads((run.out / "results.json").read_text())
    rows = pd.read_csv(run.out / "predictions.csv").query("task == 'ecg' and arm == 'federated'")
    accuracy = results["tasks"]["ecg"]["arms"]["federated"]["accuracy"]["value"]
    assert accuracy == pytest.approx((rows.predicted == rows.reference).mean())
    assert (results["settings"]["rounds"], results["settings"]["seed"]) == (2, 7)
    assert "simulated" in results["answer"]
    assert results["answer"][:40] in (run.out / "report.html").read_text()


def test_bytes_sent_are_at_least_the_weights_of_each_round_both_ways(run):
    weights = load_detector(run.out / "models" / "ecg-federated.safetensors").weights
    once = sum(array.nbytes for array in weights.values())
    training = json.loads(run.stdout)["training"]["ecg"]
    exchanges = 2 * (2 * 2 + 1)  # Two sites: two rounds there and back, and the final evaluation.
    assert exchanges * once < training["federated"]["bytes_sent"] < 1.3 * exchanges * once
    assert training["centralized"]["bytes_sent"] == 0


def test_the_engine_gives_exactly_the_weights_that_the_seed_gives_without_it(run, prepared):
    trial = plan_experiment(*prepared, frozenset(), SimulationSettings(**SETTINGS)).trials[0]
    for arm, sites in {"federated": trial.sites, "centralized": [trial.pooled()]}.items():
        job = trial.job if arm == "federated" else trial.job.model_copy(update={"strategy": "fedavg"})
        for task, expected in run_job(InProcessConsortium(*sites), job).models.items():
            saved = load_detector(run.out / "models" / f"{task}-{arm}.safetensors")
            assert saved.calibration == expected.detector.calibration
            assert all(
                np.array_equal(saved.weights[name], own) for name, own in expected.detector.weights.items()
            )


def test_a_model_file_says_what_it_was_trained_on(run):
    with safe_open(run.out / "models" / "bcg-local-site-2.safetensors", "numpy") as file:
        about = {key: json.loads(value) for key, value in file.metadata().items()}
    trained_on = pd.read_csv(run.out / "splits.csv").query(
        "fold == 0 and site == 'site-2' and role == 'train'"
    )
    assert about["training_data"]["people"] == len(trained_on)
    assert about["training_data"]["simulated"]
    assert "first fold" in about["training_data"]["note"]
    assert {"format", "architecture", "input", "threshold", "results"} <= set(about)


def test_a_run_stays_on_loopback_and_leaves_no_process_or_state_behind(run):
    assert run.family.addresses  # Ray's sockets were seen at all.
    assert run.family.off_loopback() == []
    assert run.family.alive() == []
    assert not list(run.home.glob("*ray*")) + list(run.home.glob(".flwr"))


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_is_stopped_leaves_no_process_and_no_result(cohort, tmp_path, how):
    family = Family()
    flags = ["--sites=2", "--tasks=ecg", "--arms=federated,centralized", "--rounds=5000", "--epochs=100"]
    arguments = ["simulate", cohort, "--out", tmp_path / "out", *flags, f"--site-cpus={usable_cores()}"]
    with subprocess.Popen(
        [*FORKED_COMMAND, *arguments], env=family.environment, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            family.wait_until(lambda living: not living or any(map(is_ray_worker, living)))
            assert process.poll() is None, process.stderr.read()
        finally:
            process.send_signal(how)
        stderr = process.communicate(timeout=60)[1]
    family.wait_until(lambda living: not living, timeout=0 if how == signal.SIGINT else 30)
    assert "Traceback" not in stderr
    left = {path.name for path in tmp_path.rglob("*") if path.is_file()}
    assert left == (set() if how == signal.SIGINT else {"plan.json", "lock"})


def test_a_truncated_recording_stops_the_run_before_any_training(cohort, tmp_path, run_command):
    data = shutil.copytree(cohort, tmp_path / "data")
    broken = sorted(data.glob("*.edf"))[0]
    broken.write_bytes(broken.read_bytes()[:300])
    done = run_command("simulate", data, "--out", tmp_path / "out")
    assert (done.returncode, done.stdout) == (2, "")
    assert broken.name in done.stderr
    assert "Traceback" not in done.stderr and "Training" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["data"]


def test_the_python_api_works_beside_a_users_own_modules_and_help_stays_light(cohort, tmp_path):
    script = (
        "import sys, fedapnea.cli; assert not {'torch', 'flwr', 'pandas'} & set(sys.modules);"
        "print(fedapnea.read(sys.argv[1]).duration_s)"
    )
    command = [sys.executable, "-c", script, next(cohort.glob("*.edf"))]
    done = subprocess.run(command, cwd=crowded_folder(tmp_path), capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("720.0\n", "")
