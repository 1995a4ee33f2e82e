"""What a user does with a release's fixtures. The release ran it, and the tests run it again.

Each workflow takes a restored copy, and returns its outputs by name: JSON, tables and folders.
"""

import json
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd

import fedapnea
from tests.released.commands import run_json

SIMULATE = (
    "--tasks=ecg --ecg-model=hrv-logistic --arms=centralized,local --sites=2 --folds=2 --rounds=1 --epochs=1 "
    "--strategy=fedavgm --device=cpu"
)
TRAIN = "--tasks=ecg --ecg-model=hrv-logistic --rounds=2 --epochs=1 --ahi-folds=0 --device=cpu"
TRAINED = "training/models/ecg.safetensors"


def use_one_night(root):
    night, out = root / "data/paired.edf", root / "out"
    recording = fedapnea.read(night)
    labels, score = fedapnea.pseudo_label(recording), fedapnea.score(recording)
    outputs = {
        "inspect --json": run_json("inspect", night),
        "label --json": run_json("label", night, "--out", out / "label"),
        "score --json": run_json("score", night, "--out", out / "score"),
        "synth --json": run_json("synth", out / "synth", "--subjects=1", "--minutes=5", "--bed=piezo-film"),
        "study --list --json": run_json("study", "--list"),
        "inspect()": fedapnea.inspect(night),
        "synth()": fedapnea.synth(out / "synth()", subjects=1, minutes=5, bed="piezo-film"),
    }
    outputs |= {
        f"pseudo_label().{name}": getattr(labels, name) for name in ("events", "windows", "indicators")
    }
    outputs |= {f"score().{name}": getattr(score, name) for name in ("minutes", "events")}
    return outputs | {name: out / name for name in ("label", "score", "synth")}


def score_paired_night(root, task):
    """Return each minute's probability, and None for a minute that cannot be used."""
    minutes = fedapnea.score(root / "data/paired.edf", root / f"models/{task}.safetensors").minutes
    return [None if pd.isna(value) else value for value in minutes["probability"]]


def export_model(root):
    return {"export --json": run_json("export", root / "models/ecg.safetensors", "--out", root / "ecg.onnx")}


def run_exported_model(root):
    """Return the logits for ten minutes of seeded noise."""
    session = onnxruntime.InferenceSession(root / "ecg.onnx")
    features = np.ones((1, 4, 1200), dtype=np.float32)  # Channels 1 and 3 say that the others are usable.
    features[0, ::2] = 0.05 * np.random.RandomState(0).standard_normal((2, 1200))  # Its stream never changes.
    return session.run(["logits"], {"view": features})[0][0]


def use_trained_model(root):
    """Test the stored model on the nights that it has seen, fine-tune it, and align a bed."""
    data, model, out = root / "data", root / TRAINED, root / "out"
    fedapnea.synth(out / "pair", subjects=1, minutes=20, bed="piezo-film", ecg_fs=100, separate_files=True)
    evaluation = fedapnea.evaluate(data / "paired.edf", model=model)
    outputs = {
        "evaluate --json": run_json("evaluate", data, "--model", model, "--out", out / "evaluate"),
        "train --json": run_json("train", data, "--init", model, "--out", out / "train", *TRAIN.split()),
        "align --json": run_json("align", out / "pair", "--out", out / "align"),
        "evaluate().predictions": evaluation.predictions,
        "evaluate().nights": evaluation.nights,
        "align()": fedapnea.align(out / "pair"),
        "score().nights": fedapnea.score(data / "paired.edf", model).nights,
        "detect_bed_beats()": fedapnea.detect_bed_beats(*_bed(data / "paired.edf")),
    }
    return outputs | {name: out / name for name in ("evaluate", "train", "align")}


def _bed(night):
    bcg = fedapnea.read(night).bcg
    return bcg.read(), bcg.fs


def evaluate_at_sites(root):
    """Test the shipped model. The server and north must be running."""
    out = root / "out/server-evaluate"
    return {
        "site status --json": run_json("site", "status", root / "north"),
        "server evaluate --json": run_json("server", "evaluate", root / "server", "--out", out),
        "server evaluate": out,
    }


def resume_simulation(root):
    out = root / "unfinished-simulation"
    printed = run_json("simulate", root / "data", "--out", out, *SIMULATE.split())
    return {"simulate --json": printed, "simulate": out}


def resume_training(root):
    """The server and north must be running."""
    server, out = root / "server", root / "unfinished-run"
    audit = root / "north/audit.jsonl"
    earlier = len(audit.read_text().splitlines())
    return {
        "server status --json": run_json("server", "status", server),
        "site check north --json": run_json("site", "check", root / "north"),
        "site check south --json": run_json("site", "check", root / "south", code=2),
        "server train --json": run_json("server", "train", server, "--out", out, "--resume", "--wait=60"),
        "server train": out,
        # Only an entry's own keys: those inside it are the messages', which change with the minor version.
        "audit.jsonl": [dict.fromkeys(json.loads(line)) for line in audit.read_text().splitlines()[earlier:]],
    }


def policy_findings(outputs, site):
    """Return what `site check` said of the site's policy, consent and privacy budget."""
    checks = outputs[f"site check {site} --json"]["checks"]
    return {own["check"]: own["detail"] for own in checks if own["check"] in ("policy", "consent", "budget")}


def enrol_site(root):
    server, site = root / "server", root / "west"
    joining = ("--name=west", "--invitation", server / "invitation.json", "--data", root / "data")
    return {
        "server init --json": run_json("server", "init", root / "new-server", "--host=127.0.0.1"),
        "site init --json": run_json("site", "init", site, *joining),
        "server add-site --json": run_json("server", "add-site", server, site / "request.json"),
        "server remove-site --json": run_json("server", "remove-site", server, "west"),
        "server renew --json": run_json("server", "renew", server),
    }


def describe_outputs(outputs):
    """Return each table's columns, each JSON value's keys, and each folder's files, which are outputs too."""
    described = {}
    for name, output in outputs.items():
        if isinstance(output, Path):
            files = {file.relative_to(output).as_posix(): file for file in sorted(output.rglob("*.*"))}
            described[name] = list(files)
            for path, file in files.items():
                if file.suffix in (".csv", ".json"):
                    content = pd.read_csv(file) if file.suffix == ".csv" else json.loads(file.read_text())
                    described |= describe_outputs({f"{name}/{path}": content})
        elif isinstance(output, pd.DataFrame):
            described[name] = list(output.columns)
        elif isinstance(output, dict | list):
            described[name] = sorted(set(_keys(output)))
    return described


def _keys(content, path=""):
    if isinstance(content, dict):
        for key, value in content.items():
            yield f"{path}.{key}"
            yield from _keys(value, f"{path}.{key}")
    elif isinstance(content, list):
        for value in content:
            yield from _keys(value, f"{path}[]")
