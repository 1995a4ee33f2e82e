"""Nights that lie in two files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.client.io import find_recordings, read_pair
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from tests.client.io.files import labels, write_edf, write_wfdb


def write_intervals(path):
    path.write_text("RR\n" + "\n".join(f"{0.8 + 0.01 * (beat % 7):.2f}" for beat in range(400)))


def write_text(path, header="time_s,BCG", fs=50):
    samples = np.random.default_rng(0).normal(size=(3000, max(header.count(","), 1)))
    columns = np.c_[np.arange(3000) / fs, samples] if header.startswith("time") else samples
    np.savetxt(path, columns, "%.3f", ",", header=header, comments="")


def files_of(folder):
    return {entry.record: [path.name for path in entry.paths] for entry in find_recordings(folder)}


@given(
    st.sampled_from(["n1.edf", "n1_ECG.edf", "n1_ecg.EDF", "n1_RR.csv", "n1-rr.txt"]),
    st.sampled_from(["n1_BCG.edf", "N1_bcg.csv", "n1 BCG.txt"]),
)
def test_a_pair_is_one_night_whichever_file_is_named(tmp_path_factory, heart, bed):
    folder = tmp_path_factory.mktemp("pair")
    write_intervals(folder / heart) if "rr" in heart.lower() else write_edf(folder / heart)
    write_edf(folder / bed, ["BCG"]) if bed.endswith("edf") else write_text(folder / bed)
    for path in (folder, folder / heart, folder / bed):
        assert files_of(path) == {"n1": [heart, bed]}
    night, sensor = read_pair(find_recordings(folder)[0], Channels())
    assert (night.name, night.has_heartbeats, sensor.bcg.channels) == ("n1", True, ("BCG",))


def test_an_ecg_is_preferred_to_intervals_and_takes_the_nights_reference(tmp_path):
    write_edf(tmp_path / "n1_ECG.edf")
    write_intervals(tmp_path / "n1_RR.csv")
    write_wfdb(tmp_path, "n1_BCG", ["BCG"])
    (tmp_path / "n1.events.csv").write_text("start_s,duration_s\n70,20\n")
    assert files_of(tmp_path) == {"n1": ["n1_ECG.edf", "n1_BCG.hea"]}
    assert labels(read_pair(find_recordings(tmp_path)[0], Channels())[0])[1]


def test_a_lone_bed_file_is_listed_with_advice(tmp_path):
    write_text(tmp_path / "n1_BCG.csv", "time_s,force")
    write_edf(tmp_path / "n2_ECG.edf")
    entries = find_recordings(tmp_path)
    assert [entry.record for entry in entries] == ["n1_BCG", "n2_ECG"]
    assert "Put n1_ECG or n1_RR beside it" in read_pair(entries[0], Channels())[0].warnings[0]


@pytest.mark.parametrize(
    ("header", "channels"), [("time_s,force", 1), ("time_s,F1,F2,F3", 3), ("time_s,force,temperature", None)]
)
def test_a_bed_files_channels_need_not_be_called_bcg_unless_they_differ(tmp_path, header, channels):
    write_edf(tmp_path / "n1.edf")
    write_text(tmp_path / "n1_BCG.csv", header)
    (entry,) = find_recordings(tmp_path)
    if channels is None:
        with pytest.raises(InputError, match="force, temperature"):
            read_pair(entry, Channels())
    named = Channels(ecg="ECG", bcg=() if channels else ("force",))
    assert len(read_pair(entry, named)[1].bcg.channels) == (channels or 1)


def test_subjects_csv_pairs_other_names_and_gives_offset_and_rate(tmp_path):
    write_edf(tmp_path / "psg7.edf")
    (tmp_path / "beds").mkdir()
    write_text(tmp_path / "beds" / "Logger.csv", "BCG")
    (tmp_path / "subjects.csv").write_text(
        "Record;BCG file;bcg_offset_s;bcg_fs\npsg7;BEDS\\logger.csv;-12,5;40\n"
    )
    for path in (tmp_path, tmp_path / "psg7.edf"):
        (entry,) = find_recordings(path)
        assert (entry.record, entry.bcg_path.name, entry.bcg_offset_s) == ("psg7", "Logger.csv", -12.5)
    assert read_pair(entry, Channels())[1].bcg.fs == 40


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("record,bcg_file\nn1,nowhere.csv\nn2,", "bcg_file 'nowhere.csv' is not a file"),
        ("record,bcg_file\nn1,\nn2,n1_BCG.edf", "bed sensor of both n1 and n2"),
        ("record,subject\nn1_ECG,a\nn1_BCG,b\nn2,c", "differs from line 2"),
    ],
)
def test_a_table_that_contradicts_the_files_is_refused(tmp_path, table, message):
    for name, label in (("n1_ECG", "ECG"), ("n1_BCG", "BCG"), ("n2", "ECG")):
        write_edf(tmp_path / f"{name}.edf", [label])
    (tmp_path / "subjects.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        find_recordings(tmp_path)


def test_a_damaged_half_is_reported_and_not_skipped(tmp_path):
    write_edf(tmp_path / "n1.edf")
    (tmp_path / "n1_BCG.csv").write_text("export failed\n")
    with pytest.raises(InputError, match=r"n1_BCG\.csv"):
        read_pair(find_recordings(tmp_path)[0], Channels())
