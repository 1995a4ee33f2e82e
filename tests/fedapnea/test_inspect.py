import json

import pytest

import fedapnea
from tests.client.io.files import cut, write_edf


@pytest.fixture
def ward(tmp_path):
    write_edf(tmp_path / "good.edf", ["ECG", "BCG1", "BCG2"], notes=[(70, 20, "Hypopnea")])
    cut(write_edf(tmp_path / "broken.edf"), 3000)
    return tmp_path


def test_one_broken_file_is_reported_with_the_rest_and_sets_the_exit_code(ward, run_command):
    done = run_command("inspect", ward, "--json")
    result = json.loads(done.stdout)
    broken, good = result["records"]
    assert (done.returncode, result["recordings"], result["labelled_minutes"]) == (2, 1, 5)
    assert (good["bcg_channels"], good["apnea_minutes"], good["error"]) == (["BCG1", "BCG2"], 1, None)
    assert "cut off" in broken["error"]
    assert done.stderr == f"Error: 1 of 2 recordings cannot be read.\n{broken['error']}\n"


def test_the_table_shows_signals_and_labels_and_takes_channels_from_a_config(ward, run_command):
    (ward / "settings.toml").write_text('bcg = ["BCG2"]\n')
    done = run_command("inspect", ward / "good.edf", "--config", ward / "settings.toml")
    assert (done.returncode, done.stderr) == (0, "")
    assert "good good 0:05:00 ECG 20 Hz, 1 BCG 20 Hz 1 of 5" in " ".join(done.stdout.split())


def test_it_shows_what_counted_what_was_skipped_and_a_bad_reference(ward, run_command):
    write_edf(ward / "broken.edf")
    (ward / "broken.events.csv").write_text("start_s,duration_s,Art\n70,20,Atempause\n")
    (ward / "oximeter.csv").write_text("time,SpO2\n0,95\n1,96\n")
    done = run_command("inspect", ward)
    assert "Hypopnea 1 yes" in " ".join(done.stdout.split())
    assert (done.returncode, "oximeter.csv" in done.stderr, done.stderr.count("Atempause")) == (2, True, 1)


def test_python_gets_a_frame_and_names_channels_by_keyword(ward):
    table = fedapnea.inspect(str(ward)).set_index("record")
    assert table.error.notna().to_dict() == {"broken": True, "good": False}
    assert table.duration_s["good"] == 300
    recording = fedapnea.read(ward / "good.edf", ecg="BCG1", bcg="BCG2")
    assert (recording.ecg.channels, recording.bcg.channels) == (("BCG1",), ("BCG2",))
