"""Devices' exports are read by what their headers say, and time is neither closed up nor invented."""

import h5py
import numpy as np
import pytest
from scipy import io

from fedapnea.client.io import find_recordings, read, read_pair
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from tests.client.io import devices
from tests.client.io.devices import ENDS_S, FS, INTERVALS, RR_MS, WAVE, WAVEFORMS, lines, write_matlab_7_3
from tests.client.io.files import labels, spans


@pytest.fixture
def table(tmp_path):
    def read_text(text, name="n.txt", **channels):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read(tmp_path / name, Channels(**channels))

    return read_text


@pytest.mark.parametrize("device", WAVEFORMS)
def test_a_waveform_is_found_by_the_name_and_rate_in_its_header(table, tmp_path, device):
    recording = table(WAVEFORMS[device])
    assert (recording.ecg.fs, recording.warnings, len(find_recordings(tmp_path))) == (FS, (), 1)
    np.testing.assert_allclose(recording.ecg.read()[0], WAVE, atol=1e-6)
    with pytest.raises(InputError, match="100 Hz by its header, and 250 Hz by --fs"):
        table(WAVEFORMS[device], fs=250)


@pytest.mark.parametrize("name", INTERVALS)
def test_intervals_and_beat_times_give_the_same_beats(table, tmp_path, name):
    np.testing.assert_allclose(table(INTERVALS[name], name).beats_s, np.r_[0, ENDS_S], atol=0.1)
    assert len(find_recordings(tmp_path)) == 1


def test_a_channel_may_be_named_by_its_port(table):
    assert table(WAVEFORMS["biopac"], ecg="ch1").ecg.channels == ("RSP100C",)
    assert table(WAVEFORMS["opensignals"], ecg="column 4").ecg.channels == ("ECGBIT",)


def test_the_interval_column_is_named_by_a_flag_or_by_the_folder(table, tmp_path):
    text = "time_s,Abstand [ms],RR\n" + lines("{:.3f},{},14", ENDS_S, RR_MS)
    assert table(text, rr="abstand [ms]").duration_s == pytest.approx(ENDS_S[-1])
    with pytest.raises(InputError, match="Name it with --rr"):
        table(text, ecg="Abstand [ms]")
    (tmp_path / "reading.toml").write_text('rr = "Abstand [ms]"\nbeat_detector = "neurokit"')
    recording = read(find_recordings(tmp_path)[0].path)
    assert (len(recording.beats_s), recording.beat_detector) == (201, "neurokit")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[Params]\nInterval=5\n[HRData]\n60\n61\n", "average heart rates"),
        ("1600000000.000000\n64.000000\n" + lines("{}", WAVE), "Use the IBI.csv"),
        (WAVEFORMS["labchart"] * 2, "line 2505: a second block"),
        (lines("{}", np.cumsum(RR_MS // 3)), "milliseconds or count samples"),
        ("time,EEG C3,SpO2\n0,1,2\n1,2,3\n", "Export it with its ECG"),
        ("time,rr\n" + lines("{:.0f},{}", ENDS_S - 90 * (ENDS_S > 120), RR_MS), "split the file"),
        ("time_s,ECG\n" + lines("{},{}", np.roll(np.arange(2500), 900) / FS, WAVE), "Sort the rows"),
    ],
    ids=lambda value: value[:20],
)
def test_the_advice_fits_the_cause(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text)


@pytest.mark.parametrize("first", [0, 700])
def test_empty_lines_are_missing_samples(table, first):
    cells = WAVE.astype(str)
    cells[first : first + 300] = ""
    recording = table("ECG\n" + lines("{}", cells), fs=FS)
    assert (recording.duration_s, spans(recording.invalid)) == (25, [(first / FS, 3)])
    assert recording.ecg.read(1500, 1501) == pytest.approx(WAVE[1500])


def test_empty_lines_among_intervals_keep_their_time_and_are_counted(table):
    recording = table("RR\n" + lines("{}", np.where(np.arange(200) % 10 == 5, "", RR_MS.astype(str))))
    assert recording.duration_s == pytest.approx(ENDS_S[-1], abs=1.5)
    assert recording.warnings[0].startswith("20 intervals are missing")


def test_beats_that_a_wristband_left_out_move_no_other_beat(table):
    kept = np.arange(200) % 7 != 2
    beats_s = table("1600000000.0, IBI\n" + lines("{},{}", ENDS_S[kept], RR_MS[kept] / 1000)).beats_s
    np.testing.assert_allclose(beats_s, np.r_[0, ENDS_S], atol=1e-6)


def test_a_sample_counter_shows_lost_packets(table):
    recording = table(devices.opensignals(np.r_[0:1000, 1010:2500]))
    assert (recording.duration_s, spans(recording.invalid)) == (25, [(10, pytest.approx(0.1))])


@pytest.mark.parametrize("digits", [4, 5])
@pytest.mark.parametrize("seconds", [100.5, 100.9, 105])
def test_times_that_lose_a_digit_near_the_end_make_no_gaps(table, digits, seconds):
    fs = 10 ** (digits - 2)
    times_s = np.arange(round(seconds * fs)) / fs
    recording = table("time_s,ECG\n" + lines(f"{{:.{digits}g}},1", times_s))
    assert (recording.ecg.fs, recording.ecg.length, recording.warnings) == (fs, len(times_s), ())


@pytest.mark.parametrize("rows", [slice(1000, 1001), slice(1000, 1020), slice(1000, None)])
def test_a_stamp_that_steps_back_moves_no_sample(table, rows):
    times_s = np.arange(2500) / FS
    times_s[rows] -= 1.3
    recording = table("time_s,ECG\n" + lines("{:.2f},{}", times_s, WAVE))
    assert (recording.ecg.fs, recording.warnings) == (FS, ())
    np.testing.assert_allclose(recording.ecg.read()[0], WAVE, atol=1e-6)


def test_in_a_pair_the_flag_is_for_the_file_without_a_rate(tmp_path):
    (tmp_path / "n_ECG.txt").write_text(WAVEFORMS["biosppy"])
    (tmp_path / "n_BCG.txt").write_text("BCG\n" + lines("{}", WAVE))
    heart, bed = read_pair(find_recordings(tmp_path)[0], Channels(fs=50))
    assert (heart.ecg.fs, bed.bcg.fs) == (100, 50)


def test_a_matlab_signal_takes_its_own_rate_and_never_another_s(tmp_path):
    path, belt = tmp_path / "n.mat", {"data": WAVE[::2], "fs": 125}
    io.savemat(path, {"ecg": WAVE, "belt": belt})
    assert read(path, Channels(fs=250)).ecg.fs == 250
    io.savemat(path, {"ecg": {"data": WAVE, "fs": 500}, "belt": belt})
    assert read(path).ecg.fs == 500


def test_matlab_7_3_is_read_and_opens_no_other_file(tmp_path):
    path = write_matlab_7_3(tmp_path / "n.mat", night__ecg=WAVE, night__fs=FS)
    np.testing.assert_allclose(read(path).ecg.read()[0], WAVE, atol=1e-6)
    assert read(path).duration_s == 25
    with h5py.File(path, "r+") as file:
        file["more"] = h5py.ExternalLink("other.h5", "/")
    with pytest.raises(InputError, match="links to data elsewhere"):
        read(path)


def test_hugcdn_as_downloaded(tmp_path):
    rr_ms = np.random.default_rng(0).integers(120, 240, 1400) * 5.0
    ends_s = np.cumsum(rr_ms) / 1000
    frames = np.full((1, 20), None)
    for minute in range(20):
        inside = (ends_s - rr_ms / 1000 >= 60 * minute - 120) & (ends_s <= 60 * minute + 180)
        frames[0, minute] = rr_ms[inside] if 2 <= minute < 18 else np.empty((0, 0))
    for folder, variables in (
        ("RR", {"RR_notch_abs_pr_ada": frames}),
        ("LABELS", {"salida_man_1m": np.arange(21) % 3 == 0, "salida_man": np.zeros(42)}),
    ):
        (tmp_path / folder).mkdir()
        for name in ("APN016", "APN026", "CON001"):
            io.savemat(tmp_path / folder / f"{name}.mat", variables)
    entries = find_recordings(tmp_path)
    assert [(e.subject, e.dataset) for e in entries] == [
        (s, "hugcdn") for s in ("apn016", "apn016", "con001")
    ]
    recording = read(entries[0].path)
    np.testing.assert_allclose(recording.beats_s, np.r_[0, ends_s[ends_s <= 1200]], atol=1e-6)
    assert (labels(recording), recording.warnings) == ({m: m % 3 == 0 for m in range(20)}, ())
