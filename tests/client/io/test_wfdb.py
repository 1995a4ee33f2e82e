import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.client.io import read
from fedapnea.shared.core.errors import InputError
from tests.client.io.files import annotate, cut, labels, write_wfdb
from tests.client.io.forms import record_in_segments


@pytest.mark.parametrize("fmt", ["16", "212", "80", "24", "516"])
def test_samples_match_wfdb_by_header_data_file_or_stem(tmp_path, fmt):
    header = write_wfdb(tmp_path / "study [2]", "n", ["V5", "MLII", "BCG"], 5, fmt=fmt)
    expected = wfdb.rdrecord(str(header.with_suffix(""))).p_signal.T
    for suffix in (".hea", ".dat", ""):
        recording = read(header.with_suffix(suffix))
        assert recording.files == (header, header.with_suffix(".dat"))
        np.testing.assert_allclose(recording.ecg.read(33, 478), expected[1:2, 33:478], atol=1e-5)
        np.testing.assert_allclose(recording.bcg.read(), expected[2:], atol=1e-5)


def test_a_signal_faster_than_the_frames_keeps_its_rate_and_missing_samples_are_nan(tmp_path):
    (tmp_path / "n.hea").write_text("n 2 50\nn.dat 16 1 16 0 0 0 0 Resp\nn.dat 16x2 1 16 0 0 0 0 ECG\n")
    np.array([[0, 1, 2], [0, 3, -32768], [0, 5, 6]], dtype="<i2").tofile(tmp_path / "n.dat")
    ecg = read(tmp_path / "n").ecg
    assert (ecg.fs, ecg.length) == (100, 6)
    np.testing.assert_array_equal(ecg.read(1, 5), [[2, 3, np.nan, 5]])


@given(
    steps=st.lists(
        st.tuples(st.integers(1, 900) | st.integers(1, 200_000), st.sampled_from("NV|+")), max_size=20
    )
)
def test_beats_come_back_as_wfdb_wrote_them_without_artefacts(tmp_path_factory, steps):
    header = tmp_path_factory.getbasetemp() / "beats.hea"
    header.write_text("beats 1 100 9000000\nbeats.dat 16 200 12 0 0 0 0 ECG\n")
    samples, symbols = np.cumsum([5, *(step for step, _ in steps)]), ["N", *(symbol for _, symbol in steps)]
    annotate(header, "qrs", samples, symbols, fs=250, aux_note=["(AFIB" * (s == "+") for s in symbols])
    recording = read(header)
    assert recording.ecg is None
    np.testing.assert_array_equal(recording.beats_s, samples[np.isin(symbols, ["N", "V"])] / 250)


def test_a_labelled_last_minute_is_kept_though_the_signal_ends_inside_it(tmp_path):
    header = write_wfdb(tmp_path, "n", seconds=130)
    apn = annotate(header, "apn", [0, 6000, 12000], "NAA")
    recording = read(header)
    assert labels(recording) == {0: False, 1: True, 2: True}
    assert apn in recording.files


def test_an_apn_label_speaks_for_the_minute_that_is_centred_on_it(tmp_path):
    """PhysioNet: an A says that apnea was in progress at the beginning of its minute."""
    header = write_wfdb(tmp_path, "n", seconds=180)
    annotate(header, "apn", [0, 6000, 12000], "NAN")
    reference = read(header).reference
    assert reference.minute_start_s[reference.apnea].tolist() == [60]
    assert reference.judged_start_s[reference.apnea].tolist() == [30]


def test_a_minute_is_apnea_when_either_epoch_is_and_unscored_when_half_is_unknown(tmp_path):
    header = write_wfdb(tmp_path, "n")
    epochs = {0: "W", 1: "2 LA", 2: "2", 3: "R X", 5: "2", 6: "1 HA L", 8: "2 A", 9: "MT"}
    annotate(header, "st", [max(1, 3000 * n) for n in epochs], '"' * 8, aux_note=list(epochs.values()))
    assert labels(read(header)) == {0: False, 1: True, 3: True, 4: False}
    assert read(header).hypnogram.stages.tolist() == [0, 2, 2, 4, -1, 2, 1, -1, 2, -1]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda n: cut(n(".dat"), 1000), r"n\.dat is cut off.*30000 samples.*holds 500"),
        (lambda n: cut(n(".apn"), 10), r"n\.apn is empty, cut off"),
        (lambda n: cut(n(".hea"), 0), r"n\.hea is empty"),
        (lambda n: n(".dat").unlink(), r"n\.dat, which is missing"),
        (lambda n: n(".hea").write_text("<html>"), "not a WFDB header"),
        (lambda n: n(".hea").write_text("# only a comment"), "not a WFDB header"),
        (lambda n: n(".hea").write_text("n 2 100 5\nn.dat 16\n"), "promises 2 signals and describes 1"),
        (lambda n: n(".hea").write_text("n 1 0 5\nn.dat 16\n"), "sampling rate of 0"),
        (lambda n: n(".hea").write_text("n 1 100 5\n../n.dat 16\n"), "not a WFDB header"),
        (lambda n: n(".hea").write_text("n/2 1 100 10\na 5\nb 5\n"), r"a\.hea, which is missing"),
    ],
)
def test_a_broken_record_is_named_with_its_cause(tmp_path, damage, message):
    header = write_wfdb(tmp_path, "n")
    annotate(header, "apn", [0, 6000, 12000], "NAA")
    damage(header.with_suffix)
    with pytest.raises(InputError, match=message):
        read(header)


def test_a_path_is_never_taken_for_an_address(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # fsspec's in-memory file system stands in for the remote ones, which wfdb reaches the same way.
    with pytest.raises(InputError, match="Only local files"):
        read("memory://folder/n.hea")
    write_wfdb(tmp_path / "plain", "n", seconds=1)
    (tmp_path / "plain").rename("memory:")
    assert read("memory://n.hea").ecg.read().shape == (1, 100)
    (tmp_path / "memory:").rename("a::memory")
    with pytest.raises(InputError, match="Rename it"):
        read("a::memory/n.hea")


@pytest.mark.parametrize("varied", [False, True])
def test_segments_join_as_wfdb_joins_them(tmp_path, varied):
    header, _ = record_in_segments(np.sin(np.arange(9000)), 100, tmp_path, varied=varied)
    theirs = wfdb.rdrecord(str(tmp_path / "night")).p_signal.T
    np.testing.assert_allclose(read(header).ecg.read(6990, 8010), theirs[:1, 6990:8010], atol=1e-6)
    assert tmp_path / "part3.dat" in read(header).files


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n/2 1 100\npart 300\n", "promises 2 segments and describes 1"),
        ("n/1 1 100\nn 300\n", "not the segment"),
        ("n/1 1 100\npart 9000\n", "not the segment"),
        ("n/2 1 100 301\npart 300\n~ 5\n", "promises 301 samples"),
        ("n/2 1 100\npart 300\n~ 99000000\n", "hours of gaps"),
        ("n/2 1 100\npart 300\n~ 99000000000\n", "the limit is 14"),
        ("n 1 100 300\npart.dat 16:99000000000 1 16 0 0 0 0 ECG\n", "delays a signal"),
        ("n 1 100 300\npart.dat 16 1e-320 16 0 0 0 0 ECG\n", "impossible gain"),
    ],
)
def test_a_header_that_claims_more_than_its_files_hold_is_refused(tmp_path, text, message):
    write_wfdb(tmp_path, "part", seconds=3)
    (tmp_path / "n.hea").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "n.hea")


@pytest.mark.parametrize(
    ("line", "clock_s"),
    [
        ("1.000000e+02 500", None),
        ("100/360(2) 0", None),
        ("100 500 2014-05-08 05:05:15", 18315),
        ("100 500 13:5:0 2006", 47100),
        ("100 500 0:0:0 0/0/0", 0),
    ],
)
def test_record_lines_as_the_specification_allows_and_as_programs_bend_it(tmp_path, line, clock_s):
    (tmp_path / "nächte.hea").write_text(
        f"# a\nnächte 1 {line}\nnächte.dat 16 2.0E+2(3)/µV 16 0 0 0 0 ECG a\n"
    )
    np.arange(500, dtype="<i2").tofile(tmp_path / "nächte.dat")
    recording = read(tmp_path / "nächte.hea")
    assert (recording.ecg.fs, recording.duration_s, recording.start_clock_s) == (100, 5, clock_s)
    assert recording.ecg.read(403, 405).tolist() == [[2, pytest.approx(2.005)]]


def test_a_slice_of_differences_starts_from_the_samples_before_it(tmp_path):
    (tmp_path / "n.hea").write_text("n 1 100 500\nn.dat 8 1 8 0 10 0 0 ECG\n")
    np.ones(500, dtype="i1").tofile(tmp_path / "n.dat")
    assert read(tmp_path / "n.hea").ecg.read(300, 302).tolist() == [[311, 312]]


def test_a_file_of_rhythm_marks_gives_way_to_one_of_beats(tmp_path):
    header = write_wfdb(tmp_path, "n", seconds=5)
    annotate(header, "atr", [10], "+", aux_note=["(AFIB"])
    assert read(header).beats_s is None
    annotate(header, "qrs", [100, 200], "NN")
    assert read(header).beats_s.tolist() == [1, 2]
