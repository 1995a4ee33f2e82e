import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import fedapnea
from fedapnea.cli import app
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Recording, Signal
from fedapnea.simulation.synthetic import synth

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("label") / "cohort"
    synth(folder, subjects=2, protocol="v1", bed="piezo-film")
    return folder


@pytest.fixture(scope="module")
def first(cohort):
    return min(cohort.glob("*.edf"))


def label(*arguments):
    return CliRunner().invoke(app, ["label", *map(str, arguments)], catch_exceptions=False)


def test_a_folder_is_labelled_as_the_python_api_labels_it(cohort, first, tmp_path):
    result = label(
        cohort, "--out", tmp_path, "--stride", 10, "--baskets", 3, "--calibrate-on", cohort, "--json"
    )
    printed, saved = json.loads(result.stdout), json.loads((tmp_path / "labels.json").read_text())
    assert printed == {**saved, "out": str(tmp_path)}
    assert "Model-labelled" in saved["provenance"]
    assert [night["simulated"] for night in saved["records"]] == [True, True]
    for night in saved["records"]:
        assert (tmp_path / night["picture"]).read_bytes().startswith(b"\x89PNG")

    expected = fedapnea.pseudo_label(first, stride_s=10, baskets=3, rules=saved["rules"])
    events, windows = (
        pd.read_csv(tmp_path / name, dtype={"label": "Int64"}) for name in ("events.csv", "windows.csv")
    )
    assert list(events) == ["record", "start_s", "duration_s", "confidence"]
    assert list(windows) == ["record", "start_s", "duration_s", "udf", "label"]
    for table, frame in ((events, expected.events), (windows, expected.windows)):
        pd.testing.assert_frame_equal(table[table.record == first.stem], frame, check_dtype=False)
    assert set(windows.label.dropna()) == {0, 1, 2}
    assert windows.label[windows.start_s.between(280, 470)].isna().all()  # The protocol's movement.


def test_a_broken_file_is_named_and_the_rest_is_labelled(first, tmp_path, run_command):
    (tmp_path / "data").mkdir()
    shutil.copy(first, tmp_path / "data")
    (tmp_path / "data" / "broken.edf").write_bytes(b"0   ")
    result = run_command("label", tmp_path / "data", "--out", tmp_path / "out")
    assert result.returncode == 2
    assert "broken.edf" in result.stderr
    assert "Traceback" not in result.stderr
    assert f"{first.stem} (simulated)" in result.stdout
    assert set(pd.read_csv(tmp_path / "out" / "windows.csv").record) == {first.stem}


def test_mistakes_leave_no_output(first, tmp_path):
    with pytest.raises(InputError, match="Pleth"):
        label(first, "--out", tmp_path / "out", "--ecg", "Pleth")
    assert not list(tmp_path.iterdir())
    (tmp_path / "events.csv").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        label(first, "--out", tmp_path)
    assert (tmp_path / "events.csv").read_text() == "mine"


def test_a_flat_ecg_gets_a_warning_and_no_label_and_cannot_calibrate(tmp_path):
    import edfio

    flat = edfio.EdfSignal(np.zeros(12_000), 100, label="ECG", physical_range=(-1, 1))
    edfio.Edf([flat]).write(path := tmp_path / "flat.edf")
    assert "100% of its windows are left out" in label(path, "--out", tmp_path / "out").stderr
    assert pd.read_csv(tmp_path / "out" / "windows.csv").label.isna().all()
    with pytest.raises(InputError, match="nothing to calibrate"):
        label(path, "--out", tmp_path / "other", "--calibrate-on", path)


def test_movement_in_the_bed_alone_leaves_windows_out(first):
    recording = fedapnea.read(first)
    bcg, fs = recording.bcg.read().copy(), int(recording.bcg.fs)
    bcg[:, 100 * fs : 104 * fs] += np.random.default_rng(0).normal(0, 30 * bcg.std(), 4 * fs)
    still, moved = (
        fedapnea.pseudo_label(replace(recording, bcg=signal)).windows.set_index("start_s").label
        for signal in (None, Signal.from_array(bcg, fs, recording.bcg.channels))
    )
    assert still[[75, 90]].notna().all()
    assert moved[[75, 90]].isna().all()


def test_labels_do_not_depend_on_the_reference(first):
    recording = fedapnea.read(first)
    seen, blind = (fedapnea.pseudo_label(night) for night in (recording, replace(recording, reference=None)))
    pd.testing.assert_frame_equal(seen.windows, blind.windows)
    assert list(seen.indicators) == ["record", "time_s", "dhr", "lfhf", "edr", "udf"]


def test_the_shipped_model_labels_with_the_events_that_score_finds(first, tmp_path):
    summary = json.loads(label(first, "--model", "shipped", "--out", tmp_path / "out", "--json").stdout)
    assert "by the ECG model shipped" in summary["provenance"]
    labelled, scored = pd.read_csv(tmp_path / "out" / "events.csv"), fedapnea.score(first).events
    assert len(scored)
    assert (
        np.isclose(scored["start_s"].to_numpy()[:, None], labelled["start_s"].to_numpy(), atol=0.01)
        .any(axis=1)
        .all()
    )
    with pytest.raises(InputError, match="one of the two"):
        label(first, "--model", "shipped", "--calibrate-on", first, "--out", tmp_path / "other")


@pytest.mark.parametrize("model", [None, "shipped"])
def test_a_paced_heart_gets_no_label_and_no_event(model):
    labels = fedapnea.pseudo_label(Recording("paced", 1200, beats_s=np.arange(0.5, 1200, 0.85)), model=model)
    assert labels.windows["label"].isna().all()
    assert labels.events.empty
