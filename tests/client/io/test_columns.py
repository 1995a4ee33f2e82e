"""Text and MATLAB files: what is read as what, what is asked about, and what is no recording."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io

from fedapnea.client.io import find_recordings, limits, read
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from tests.client.io.files import spans, write_edf

RR_MS = np.random.default_rng(0).integers(700, 1100, 200)
WAVE = np.round(np.sin(np.arange(2500) / 7), 3)


def rows(*columns, sep=","):
    return "".join(sep.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def table(tmp_path):
    def read_text(text, **channels):
        (tmp_path / "n.csv").write_text(text)
        return read(tmp_path / "n.csv", Channels(**channels))

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        "'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'\n'0:00.000',1.5\n'0:00.004',\n'0:00.008',-2\n",
        "Patient,12\nSampling rate,250\nTime,ECG\nms,-\n0,1.5\n4,inf\n8,-2\n",
        "Time,ECG\n,-\n23:00:00.000,1.5\n23:00:00.004,\n23:00:00.008,-2\n",
        "# time (s)   II (mV)\n0.000  1.5\n0.004  nan\n0.008  -2\n",
        "Date;Time;EKG;Note\n1.3.2024;23:59:59,996;1,5;up\n2.3.2024;00:00:00,000;;\n2.3.2024;00:00:00,004;-2;\n",
        "time,ecg,hr,rr,marker\n1625889697000000000,1.5\n1625889697004000000,NA,52,1156\n1625889697008000000,-2\n",
        'Rate,250\n\n,t,ecg,\n0,0,"1,5",\n1,4,-,\n2,8,\u22122,\n,,,\n',
    ],
)
def test_headers_units_and_empty_cells_as_programs_write_them(table, text):
    ecg = table(text).ecg
    assert ecg.fs == 250
    np.testing.assert_array_equal(ecg.read(), [[1.5, np.nan, -2]])


@given(fs=st.sampled_from([100, 128, 360, 512, 2000]), lost=st.integers(1, 500), start=st.integers(0, 3000))
def test_rows_keep_their_place_around_a_dropout_though_times_are_rounded(tmp_path_factory, fs, lost, start):
    lost += round(0.06 * fs)
    kept = np.r_[0:1500, 1500 + lost : 3000 + lost]
    path = tmp_path_factory.getbasetemp() / "dropout.csv"
    path.write_text("time_ms,ECG\n" + rows(np.round(kept * 1000 / fs).astype(int), kept))
    ecg = read(path).ecg
    samples = ecg.read()[0]
    assert ecg.fs == pytest.approx(fs, rel=1e-3)
    assert np.isnan(samples).sum() == pytest.approx(lost, abs=2)
    assert np.nanmax(np.abs(samples / fs - np.arange(ecg.length) / ecg.fs)) < 0.002 + 0.5 / fs
    np.testing.assert_array_equal(ecg.read(start, start + 400)[0], samples[start : start + 400])


def test_a_night_s_own_rate_replaces_the_flag_and_must_agree_with_its_times(table, tmp_path):
    assert table("ECG\n1\n2\n", fs=128).ecg.fs == 128
    assert table("time,ECG\n0,1\n1,2\n2,1\n", fs=128).ecg.fs == 128
    (tmp_path / "subjects.csv").write_text("record,fs\nn,500\n")
    assert table("ECG\n1\n2\n", fs=128).ecg.fs == 500
    assert table("time_s,ECG\n0,1\n0.002,2\n").ecg.fs == 500
    with pytest.raises(InputError, match=r"100 Hz by its column time_s, and 500 Hz by subjects\.csv"):
        table("time_s,ECG\n0,1\n0.01,2\n")

    (tmp_path / "ward").mkdir()
    (tmp_path / "ward/n.txt").write_text("ECG\n1\n2\n")
    assert read(tmp_path / "ward/n.txt").ecg.fs == 500


def test_a_bed_sensor_s_columns_are_its_channels(table):
    recording = table("t,left,BCG 1,BCG 2\n0,1,2,3\n0.01,4,5,6\n")
    assert (recording.ecg, recording.bcg.read().tolist()) == (None, [[2, 5], [3, 6]])


def test_time_stamps_show_where_a_strap_lost_contact_but_late_packets_do_not(table):
    ends_s = np.cumsum(RR_MS) / 1000
    stamps_s = np.ceil(ends_s) + 60 * (np.arange(200) >= 120)
    stamps_s[30:38] = stamps_s[38]
    recording = table("timestamp,rr\n" + rows(1.7e12 + 1000 * stamps_s, RR_MS))
    ((start_s, gap_s),) = spans(recording.invalid)
    assert (start_s, gap_s) == (pytest.approx(ends_s[119], abs=0.01), pytest.approx(60, abs=0.3))
    np.testing.assert_allclose(np.delete(np.diff(recording.beats_s), 120), RR_MS / 1000, rtol=1.001e-3)


def test_a_list_too_long_to_be_a_day_of_beats_is_not_guessed_to_be_intervals(table):
    with pytest.raises(InputError, match="If these are RR intervals, name the column RR"):
        table(rows(np.random.default_rng(0).integers(900, 1100, 160_000)))


def test_bluetooth_s_unit_is_read_where_it_is_stated(table):
    assert table("RR (1/1024 s)\n1024\n512\n").beats_s.tolist() == [0, 1, 1.5]


@pytest.mark.parametrize(
    ("text", "fs", "message"),
    [
        ("ECG\n1\n2\n", None, "sampling rate is unknown. Give it with --fs"),
        ("ECG\n1\n2\n", float("nan"), "--fs nan is not between"),
        ("time,ECG\n0,1\n1,2\n2,1\n", None, "milliseconds or count samples"),
        ("time,Pleth\n0,1\n1,2\n", None, r"found: time, Pleth"),
        ("0.1,5,6\n0.3,4,7\n0.2,4,7\n", 100, "found: column 1, column 2, column 3"),
        ("t,ECG\n0,1\n0.01,2\n\n0.02,lead off\n", None, "line 5: ECG 'lead off'"),
        ("t,ECG\n0,1\n0.01,2\n0.02,3\n0.03,1,5\n", None, "line 5: the cells do not fit"),
        ("t,ECG\n5,1\n5.01,2\n5.02,2\n0,3\n0.01,3\n", None, "back in time by 5.02 s in row 4"),
        ("t,ECG\n0,1\n0.01,2\n,3\n0.03,3\n", None, "no t in row 3"),
        ("t,ECG\n0,1\n0.001,2\n0.002,3\n900000,3\n", None, "hours of gaps"),
        ("t,ECG\n2024-03-01 23:00:00,1\n0542-03-01 23:00:01,2\n", None, "back in time"),
        ("RR\n987\n1.012\n950\n", None, "thousands marks"),
        ("RR\n14\n15\n16\n", None, "not RR intervals"),
        ("RR (s)\n800\n900\n", None, "not RR intervals in its unit"),
        ("time,rr\n" + rows(range(200), RR_MS), None, "not single beats"),
        ("time,rr\n" + rows(np.cumsum(RR_MS).repeat(2), RR_MS.repeat(2)), None, "repeated beats"),
        (rows(RR_MS), 250, "RR intervals or an ECG at 250 Hz"),
        ("ECG\n1" + "," * 3000 + "\n2\n3\n", 250, "3000 channels"),
        ("1," * 9000, 250, "one sample or interval on each line"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_is_ambiguous_or_damaged_is_named(table, text, fs, message):
    with pytest.raises(InputError, match=message):
        table(text, fs=fs)


def test_in_a_folder_only_nights_are_recordings(tmp_path):
    write_edf(tmp_path / "lab.edf")
    times_s = np.arange(len(WAVE)) / 100
    nights = {
        "strap_ECG.txt": "t,ecg\n" + rows(times_s, WAVE),
        "007.txt": rows(RR_MS),
        "bare.csv": rows(WAVE),
        "broken.csv": "t,ecg\n0,1\n0.01,2\n0.02,?\n",
        "3.txt": "0\t" + "\t".join(["1"] * 13),
    }
    others = {
        "subjects.csv": "record,subject,ecg\nlab,anna,1\n",
        "lab.csv": nights["strap_ECG.txt"],
        "lab_spo2.txt": rows(WAVE + 95),
        "lab.minutes.csv": "start_s,apnea\n0,1\n60,0\n",
        "strap_RR.txt": "rr\n" + rows(RR_MS),
        "strap_ACC.txt": "t,X [mg],Y [mg]\n" + rows(times_s, WAVE, WAVE),
        "c3.csv": rows(WAVE),
        "stages.txt": rows(np.arange(2500) // 9 % 6),
        "vitals.csv": "time,HR,RR\n" + rows(range(200), RR_MS // 12, RR_MS // 60),
        "features.csv": "id,ecg_power\n" + rows(range(200), RR_MS),
        "predictions.csv": "task,arm,seed,fold\n" + "ecg,federated,0,1\n" * 2500,
        "windows.csv": "record,start_s,duration_s,udf,label\n" + "ecg,0,30,0.5,1\n" * 2500,
        "chest.csv": "t,Chest\n" + rows(times_s, WAVE),
    }
    for name, text in (nights | others).items():
        (tmp_path / name).write_text(text)
    io.savemat(tmp_path / "weights.mat", {"w": np.eye(50)})
    assert {entry.path.name for entry in find_recordings(tmp_path)} == {"lab.edf", *nights}
    assert "chest" in {entry.record for entry in find_recordings(tmp_path, Channels(ecg="chest"))}


def test_matlab_intervals_and_a_choice_of_variable(tmp_path):
    io.savemat(path := tmp_path / "n.mat", {"rri": RR_MS.astype(np.uint16), "age": 50})
    assert read(path).beats_s[-1] == pytest.approx(RR_MS.sum() / 1000)
    io.savemat(path, {"chest": WAVE, "belt": WAVE[:99], "fs": np.uint8(200)})
    with pytest.raises(InputError, match="found: chest, belt"):
        read(path)
    assert read(path, Channels(ecg="chest")).duration_s == 12.5


def test_matlab_files_that_cannot_be_read_say_why(tmp_path, monkeypatch):
    path = tmp_path / "n.mat"
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM".ljust(400, b"\0"))
    with pytest.raises(InputError, match="damaged"):
        read(path)
    io.savemat(path, {"ecg": WAVE, "bcg": WAVE[::2], "fs": 100})
    with pytest.raises(InputError, match="ecg has 2500, bcg has 1250"):
        read(path)
    monkeypatch.setattr(limits, "MAX_VALUES", 3000)
    with pytest.raises(InputError, match="over 3,000 numbers"):
        read(path)


def test_the_real_clip_has_an_ecg_and_a_bed_sensor_at_1_khz(real_data):
    path = real_data("bcg-clip") / "bcg-with-ecg.csv"
    recording, theirs = read(path), np.loadtxt(path, delimiter=",", skiprows=1)
    assert (recording.ecg.fs, recording.bcg.fs) == (1000, 1000)
    np.testing.assert_allclose(np.r_[recording.ecg.read(), recording.bcg.read()], theirs.T[1:], rtol=1e-6)
