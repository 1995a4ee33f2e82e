import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import edfio
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import fedapnea
from fedapnea.cli import app
from fedapnea.shared.core.errors import InputError
from fedapnea.simulation.synthetic import synth
from tests.client.scoring.models import save_untrained

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("score") / "cohort"
    synth(folder, subjects=4, minutes=31, bed="piezo-film", ecg_fs=100, bcg_fs=50)
    # These tests are of the files, and need some events in them. The model misses many simulated hearts.
    return max(sorted(folder.glob("*.edf")), key=lambda path: len(fedapnea.score(path).events))


def score(*arguments):
    return CliRunner().invoke(app, ["score", *map(str, arguments)], catch_exceptions=False)


def test_a_night_is_scored_without_importing_what_only_training_or_tables_need(night, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "fedapnea", "score", night, "--out", tmp_path]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
    assert "scipy" in imported
    assert not imported & {
        "torch",
        "pandas",
        "matplotlib",
        "flwr",
        "ray",
        "opacus",
        "wfdb",
        "h5py",
        "fastapi",
    }


def test_the_files_hold_what_the_python_api_gives(night, tmp_path):
    printed = json.loads(score(night, "--out", tmp_path, "--json").stdout)
    saved = json.loads((tmp_path / "summary.json").read_text())
    assert printed == {**saved, "out": str(tmp_path)}
    expected, (record,) = fedapnea.score(night), saved["records"]
    assert record["ahi_low"] < record["ahi"] == expected.summary.ahi < record["ahi_high"]
    assert record["simulated"]

    minutes, events = (pd.read_csv(tmp_path / name) for name in ("minutes.csv", "events.csv"))
    assert list(minutes) == ["record", "start_s", "probability", "predicted", "usable", "asleep"]
    assert list(events) == ["record", "start_s", "duration_s", "confidence"]
    pd.testing.assert_frame_equal(minutes, expected.minutes, check_dtype=False)
    pd.testing.assert_frame_equal(events, expected.events, check_dtype=False)
    notes = edfio.read_edf(tmp_path / "annotations" / night.name).annotations
    apneas = [[note.onset, note.duration] for note in notes if note.text.startswith("Apnea")]
    assert apneas
    np.testing.assert_allclose(apneas, events[["start_s", "duration_s"]], rtol=1e-12)
    with pytest.raises(InputError, match="--force"):
        score(night, "--out", tmp_path)


def test_a_bad_file_stops_only_itself_and_names_stay_text(night, tmp_path):
    for name in ("=1+1", "_1_1"):
        shutil.copy(night, tmp_path / f"{name}.edf")
    (tmp_path / "broken.edf").write_text("not a recording")
    out = tmp_path / "result"
    for _ in range(2):  # The second run must not take the first one's files for nights.
        with pytest.raises(InputError, match=r"1 of 3 recordings could not be scored\.\n.*broken\.edf"):
            score(tmp_path, "--out", out, "--force")
    assert set(pd.read_csv(out / "minutes.csv")["record"]) == {"'=1+1", "_1_1"}
    assert len(list((out / "nights").iterdir())) == len(list((out / "annotations").iterdir())) == 2
    assert "broken.edf" in (out / "report.html").read_text()


def test_a_refused_model_leaves_no_output(night, tmp_path):
    with pytest.raises(InputError, match="not a fedapnea model"):
        score(night, "--out", tmp_path / "result", "--model", night)
    assert not list(tmp_path.iterdir())


def test_the_example_scores_a_night(night, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["score_night.py", str(night)])
    runpy.run_path(str(EXAMPLES / "score_night.py"))
    assert "AHI" in capsys.readouterr().out
    assert (tmp_path / "report.html").exists()


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("score") / "pairs"
    synth(folder, subjects=2, minutes=20, ecg_fs=100, bcg_fs=50, separate_files=True)
    return folder


def file_of(folder, record, *, bed):
    return next(path for path in folder.glob(f"{record}*.edf") if ("BCG" in path.name) == bed)


def test_a_bed_file_that_is_named_is_scored_by_itself_and_says_it_is_not_validated(pairs, tmp_path):
    printed = score(file_of(pairs, "sim001", bed=True), "--out", tmp_path).stdout
    (record,) = json.loads((tmp_path / "summary.json").read_text())["records"]
    assert (record["record"], record["sensor"], record["bed"]) == ("sim001_BCG", "bed", None)
    assert record["usable_minutes"] > 10
    for text in (printed, record["warnings"][0], (tmp_path / "report.html").read_text()):
        assert "has not been validated against a sleep study" in text


def test_a_heart_file_or_a_folder_gives_both_results(pairs, tmp_path):
    assert "sim002, bed" in score(pairs, "--out", tmp_path).stdout
    expected = fedapnea.score(file_of(pairs, "sim001", bed=False))
    for name, table in (("minutes.csv", expected.minutes), ("bed_minutes.csv", expected.bed.minutes)):
        written = pd.read_csv(tmp_path / name).query("record == 'sim001'")
        pd.testing.assert_frame_equal(written.astype({"predicted": "Int8"}), table, check_dtype=False)
    assert expected.summary.alignment.aligned
    assert expected.summary.bed_agreement.minutes > 10


@pytest.mark.parametrize("fault", ["another person", "broken"])
def test_a_bed_that_cannot_be_used_leaves_the_heart_and_says_why(fault, pairs, tmp_path):
    heart = shutil.copy(file_of(pairs, "sim001", bed=False), tmp_path / "n.edf")
    alone = fedapnea.score(heart)
    other = file_of(pairs, "sim002", bed=True).read_bytes()
    (tmp_path / "n_BCG.edf").write_bytes(other if fault == "another person" else b"broken")
    night = fedapnea.score(heart)
    pd.testing.assert_frame_equal(night.minutes, alone.minutes)
    assert (night.bed, night.summary.alignment.aligned) == (None, False)
    assert night.summary.alignment.reason in " ".join(night.summary.warnings)


def test_a_student_reads_the_bed_of_a_pair_even_if_they_do_not_match(pairs, tmp_path):
    student = save_untrained(tmp_path / "student.safetensors", "any-bed")
    heart = shutil.copy(file_of(pairs, "sim001", bed=False), tmp_path / "n.edf")
    for record, aligned in (("sim001", True), ("sim002", False)):
        shutil.copy(file_of(pairs, record, bed=True), tmp_path / "n_BCG.edf")
        summary = fedapnea.score(heart, student).summary
        assert (summary.sensor, summary.bed, summary.alignment.aligned) == ("bed", None, aligned)
        assert summary.usable_minutes > 10


def test_several_paths_give_one_table_and_each_warning_once(night, tmp_path):
    for folder in ("a", "b"):
        (tmp_path / folder).mkdir()
        shutil.copy(night, tmp_path / folder / "n.edf")
    (tmp_path / "paced.txt").write_text("RR\n" + "0.8\n" * 2400)
    paths = [tmp_path / "a", tmp_path / "b", tmp_path / "paced.txt", tmp_path / "a" / "n.edf"]
    printed = score(*paths, "--out", tmp_path / "out", "--workers", 2)
    nights = pd.read_csv(tmp_path / "out" / "nights.csv")
    assert ",".join(nights) == "record,ahi,ahi_low,ahi_high,severity,usable_minutes,sleep_minutes,warnings"
    assert nights.record.tolist() == ["a/n", "b/n", "paced"]
    assert nights.ahi.isna().tolist() == nights.severity.isna().tolist() == [False, False, True]
    assert "simulated" in nights.warnings[0]

    warnings = [line for line in printed.stderr.splitlines() if line.startswith("Warning")]
    assert "pacemaker" in warnings[0]
    assert sum("The AHI rests on" in line for line in warnings) == 1
    in_python = fedapnea.score(paths)
    pd.testing.assert_series_equal(in_python.nights.ahi, nights.ahi)
    assert len(in_python.minutes) == len(pd.read_csv(tmp_path / "out" / "minutes.csv"))
    assert in_python.minutes.query("record == 'paced'").predicted.isna().all()
    with pytest.raises(InputError, match="several nights"):
        _ = in_python.summary
