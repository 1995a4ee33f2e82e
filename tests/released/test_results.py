"""A release's finished results open whole, and its unfinished simulation goes on where it stopped."""

import gzip
import json
from typing import get_type_hints

import pandas as pd
import pytest

import fedapnea
from tests.released import workflows

pytestmark = pytest.mark.slow


def lost(stored, opened, path=""):
    """Return the places at which `opened` does not hold what was stored. It may hold more."""
    if isinstance(stored, dict) and isinstance(opened, dict):
        pairs = [(key, value, opened.get(key, ...)) for key, value in stored.items() if key != "format"]
    elif isinstance(stored, list) and isinstance(opened, list) and len(stored) == len(opened):
        pairs = zip(range(len(stored)), stored, opened, strict=True)
    else:
        return [] if stored == opened else [path]
    return [place for key, old, new in pairs for place in lost(old, new, f"{path}/{key}")]


def lost_on_opening(function, file):
    """Open a results.json as the results that this function of the API returns."""
    results, text = get_type_hints(get_type_hints(function)["return"])["results"], file.read_text()
    return lost(json.loads(text), results.model_validate_json(text).model_dump(mode="json"))


def test_the_results_of_a_simulation_open_whole(release):
    assert lost_on_opening(fedapnea.simulate, release / "simulation/results.json") == []


def test_the_results_of_a_training_and_of_an_evaluation_open_whole(since_0_3, release):
    assert lost_on_opening(fedapnea.train, release / "training/results.json") == []
    assert lost_on_opening(fedapnea.evaluate, release / "evaluate/results.json") == []


def test_a_model_still_knows_whom_it_has_seen_and_passes_on_its_lineage(since_0_3, root, assert_outputs_kept):
    outputs = workflows.use_trained_model(root)
    assert_outputs_kept("trained", outputs)
    # A single night has no folder's digest, so only training-nights.json can tell.
    assert outputs["evaluate().nights"]["seen"].tolist() == [1]
    stored = json.loads((root / "training/results.json").read_text())["models"]["ecg"]["lineage"]["steps"]
    *inherited, _ = outputs["train --json"]["models"]["ecg"]["lineage"]["steps"]
    assert lost(stored, inherited) == []


def test_every_stored_document_states_its_format(release):
    files = [file for file in release.rglob("*.json") if file.parent.name != "expected"]
    assert [file.name for file in files if "format" not in json.loads(file.read_text())] == []


def test_the_results_of_a_study_open_whole_and_give_their_tables(release):
    text = (release / "study/results.json").read_text()
    stored, opened = json.loads(text), get_type_hints(fedapnea.study)["return"].model_validate_json(text)
    assert lost(stored, opened.model_dump(mode="json")) == []
    assert [len(opened.table(name)) for name in stored["tables"]] == [
        len(table["rows"]) for table in stored["tables"].values()
    ]


def test_an_unfinished_simulation_keeps_its_finished_fold_and_trains_the_other(
    root, assert_outputs_kept, monkeypatch
):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)  # One worker is quicker.
    # A fold that cannot be read is trained again in silence, so it is marked to tell the two apart.
    (file,) = root.glob("unfinished-simulation/unfinished/*.json.gz")
    fold = json.loads(gzip.decompress(file.read_bytes()))
    columns = fold["tables"]["predictions"]["columns"]
    columns["probability"] = [0.9 * value + 0.05 for value in columns["probability"]]
    file.write_bytes(gzip.compress(json.dumps(fold).encode()))

    outputs = workflows.resume_simulation(root)
    assert_outputs_kept("simulation", outputs)
    keys = ["arm", "record", "start_s"]
    resumed, whole = (
        pd.read_csv(folder / "predictions.csv").set_index(keys)["probability"]
        for folder in (outputs["simulate"], root / "simulation")
    )
    assert sorted(resumed.index) == sorted(whole.index)
    kept = pd.DataFrame(columns).set_index(keys)["probability"]
    assert resumed[kept.index].tolist() == pytest.approx(kept.tolist(), abs=1e-3)
