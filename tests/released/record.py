"""Record the importable fedapnea as a release. Usage: python -m tests.released.record VERSION

Every signal is simulated. docs/architecture.md says when to run this. To try it, give the absolute path of a
new folder for VERSION.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from safetensors.numpy import load_file

import fedapnea
from tests.forking import forking
from tests.released import folders, interface, workflows
from tests.released.commands import run_json, running, serving

_SIMULATE_CHOICES = (
    "arms tasks ecg-model bcg-model strategy teacher partition split balance augment fault device"
)
_CHOICES = (
    *(f"simulate missing --out new --{flag} ?" for flag in _SIMULATE_CHOICES.split()),
    "score data/paired.edf --out new --beat-detector ?",
    "synth data --artefacts ?",
    "study ? missing --out new",
    "study models missing --out new --size ?",
    "synth data --bed ?",
    "synth data --protocol ?",
    "fetch ? new --url none",
)
"""Commands that fail before they do any work, whatever stands for the `?`."""
_POLICIES = {
    "north": 'max_epochs = 4\ndelta = 1e-6\nwithdrawn = ["{withdrawn}"]\n',
    "south": 'allowed_tasks = ["ecg"]\nmin_people = 5\nrequire_secure_aggregation = true\nmax_epsilon = 8\n',
}
_ROUNDS = 4
_ATTEMPTS = 5
_KEPT_OUTPUTS = ("evaluate/results.json", "server-evaluate/results.json", "align/alignment.json")


def record(release):
    release.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as made, tempfile.TemporaryDirectory() as copy:
        root = Path(made).resolve()
        _make_data(root)
        _make_simulations(root)
        _make_consortium(root)
        _store(root, release)
        folders.restore(release, Path(copy))
        _record_expected(Path(copy), release)


def _make_data(root):
    """Beat intervals stand for most nights, since they are a thirtieth of the size."""
    data, flags = root / "data", {"bed": "piezo-film", "ecg_fs": 100, "bcg_fs": 50}
    data.mkdir()
    fedapnea.synth(root / "cohort", subjects=8, minutes=10, seed=1, **flags)
    nights = [(fedapnea.read(file), file) for file in sorted(root.glob("cohort/*.edf"))]
    nights.sort(key=lambda night: abs(night[0].reference.apnea.mean() - 0.5))
    shutil.copy(nights[0][1], data / "paired.edf")
    for number, (night, _) in enumerate(nights[1:], 1):
        beats_s = fedapnea.detect_beats(night.ecg.read()[0], night.ecg.fs) / night.ecg.fs
        np.savetxt(data / f"night{number}.txt", 1000 * np.diff(beats_s), "%.0f", header="RR", comments="")
        minutes = {"start_s": night.reference.minute_start_s, "apnea": night.reference.apnea}
        pd.DataFrame(minutes)[:-1].astype(int).to_csv(data / f"night{number}.minutes.csv", index=False)
    folders.add_paired_nights(data)
    shutil.rmtree(root / "cohort")


def _make_simulations(root):
    data = root / "data"
    simulate = ("simulate", data, *workflows.SIMULATE.split(), "--out")
    run_json(*simulate, root / "simulation")
    _stop_at("Folds finished: 1/2", *simulate, root / "unfinished-simulation")
    run_json("study", "models", data, "--out", root / "study", "--size=tiny", "--only=features-ann-segment")
    shutil.rmtree(root / "simulation/models")
    run_json("train", data, "--out", root / "training", *workflows.TRAIN.split())


def _make_consortium(root):
    server, north = root / "server", root / "north"
    run_json("server", "init", server, "--host=127.0.0.1", "--port", folders.free_port())
    for name in folders.SITES:
        joining = ("--name", name, "--invitation", server / "invitation.json", "--data", root / "data")
        run_json("site", "init", root / name, *joining, "--device=cpu")
        run_json("server", "add-site", server, root / name / "request.json")
    run_json("server", "remove-site", server, "south")

    # So few people are held out that, by the usual policy, no figure of theirs would leave.
    settings = re.sub(r"(?m)^min_group_size = \d+", "min_group_size = 1", (north / "site.toml").read_text())
    # More people are held out than the stored share would choose, so only people.json can say who.
    (north / "site.toml").write_text(settings.replace("test_share = 0.2", "test_share = 0.45"))
    with serving(server, north):
        train = ("server", "train", server, "--ecg-model=hrv-logistic", "--out")  # It has few weights.
        run_json(*train, root / "run", "--tasks=ecg", "--rounds=2", "--epsilon=4")
        job = (f"--rounds={_ROUNDS}", "--epochs=1", "--strategy=fedavgm", "--force")
        for _ in range(_ATTEMPTS):  # The last round may end before the signal arrives.
            _stop_at(f"Training the ECG model: {_ROUNDS - 1}/", *train, root / "unfinished-run", *job)
            stopped = run_json("server", "status", server)["runs"][-1]
            if (stopped["task"], stopped["round"]) == ("ecg", _ROUNDS - 1):
                break
        else:
            raise SystemExit("The run was stopped too late each time. Try again.")

    people = json.loads((north / "private/people.json").read_text())["subjects"]
    withdrawn = min(name for name, role in people.items() if role == "test")
    (north / "site.toml").write_text(settings)
    for name, policy in _POLICIES.items():
        with (root / name / "site.toml").open("a") as file:
            file.write(policy.format(withdrawn=withdrawn))
    for owner in list(north.glob("private/cache/*/owner.json")):
        if json.loads(owner.read_text())["subject"] != withdrawn:
            shutil.rmtree(owner.parent)


def _stop_at(progress, *arguments):
    with running(*arguments, stderr=subprocess.PIPE, text=True) as process:
        assert any(line.startswith(progress) for line in process.stderr), f"It never said {progress!r}"
        process.terminate()
        process.communicate()


def _store(root, release):
    folders.remove_private_keys(root)
    folders.replace_text(root, {str(root): folders.PLACEHOLDER})
    left_out = shutil.ignore_patterns("*.html", "*lock", "*.sock", "paired?.edf", "*.np[yz]", "night.json")
    shutil.copytree(root, release, dirs_exist_ok=True, ignore=left_out)
    for file in filter(Path.is_file, release.rglob("*")):
        assert str(root).encode() not in file.read_bytes(), f"{file} names this machine's folder"


def _record_expected(root, release):
    with serving(root / "server", root / "north"):
        outputs = {"training": workflows.resume_training(root), "sites": workflows.evaluate_at_sites(root)}
        run_json("server", "train", root / "server", "--out", root / "defaults", "--rounds=10", "--epochs=3")
    for folder in (root, release):
        (folder / "models").mkdir()
        for task in ("ecg", "bcg"):
            trained = root / f"defaults/models/{task}-federated.safetensors"
            shutil.copyfile(trained, folder / f"models/{task}.safetensors")
    outputs |= {
        "enrolment": workflows.enrol_site(root),
        "night": workflows.use_one_night(root),
        "simulation": workflows.resume_simulation(root),
        "trained": workflows.use_trained_model(root),
    }
    for file in _KEPT_OUTPUTS:
        (release / file).parent.mkdir(exist_ok=True)
        shutil.copyfile(root / "out" / file, release / file)
    variants = [
        f"study {own['name']} data --out new --only ?" for own in run_json("study", "--list")["studies"]
    ]
    with chdir(root):
        choices = {command: interface.listed_choices(command) for command in (*_CHOICES, *variants)}
    resumed = load_file(root / "unfinished-run/models/ecg-federated.safetensors")
    expected = {
        "commands": interface.describe_commands(),
        "choices": choices,
        "api": interface.describe_api(),
        "outputs": {name: workflows.describe_outputs(own) for name, own in outputs.items()},
        "values": {
            "probabilities": {task: workflows.score_paired_night(root, task) for task in ("ecg", "bcg")},
            "training": outputs["training"]["server train --json"],
            "site status": outputs["sites"]["site status --json"],
            "weights": {name: array.tolist() for name, array in resumed.items()},
            "policies": {
                name: workflows.policy_findings(outputs["training"], name) for name in folders.SITES
            },
        },
    }
    assert all(names for own in expected["outputs"].values() for names in own.values()), "An output is empty"
    (release / "expected").mkdir()
    for name, content in expected.items():
        (release / f"expected/{name}.json").write_text(_dumps(content) + "\n")


def _dumps(content, indent=""):
    """Return JSON with a line for each entry that is short, or is not an object."""
    flat = json.dumps(content)
    if len(flat) <= 110 or not isinstance(content, dict):
        return flat
    lines = (f"{indent} {json.dumps(key)}: {_dumps(value, indent + ' ')}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    with forking():
        record(folders.FIXTURES.absolute() / sys.argv[1])
    sys.stderr.write(f"Recorded the fedapnea in {Path(fedapnea.__file__).parents[1]}.\n")
