import pickle
import tracemalloc

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.client.io import find_recordings, read
from fedapnea.client.io.formats.edf_file import EdfFile
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import SIMULATOR_MARK, Channels
from tests.client.io.files import cut, labels, patch, spans, write_edf
from tests.shared.signals.hearts import beat_times, draw_ecg

HEADER_BYTES, RESERVED, RECORDS, RECORD_S, CHANNELS = 184, 192, 236, 244, 252  # Offsets in the header.


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    rates = {"EEG": 30, "BCG1": 12.5, "ECG": 25, "BCG2": 12.5}
    path = tmp_path_factory.mktemp("edf") / "mixed.edf"
    return write_edf(path, tuple(rates), 20, rates, notes=[(3, 11, "Hypopnea")])


@given(start=st.integers(0, 260), length=st.integers(0, 260))
def test_any_slice_matches_edfio(mixed, start, length):
    recording, theirs = read(mixed), edfio.read_edf(mixed, lazy_load_data=False)
    for signal, rate in ((recording.ecg, 25), (recording.bcg, 12.5)):
        expected = [theirs.get_signal(name).data[start : start + length] for name in signal.channels]
        assert signal.fs == rate
        np.testing.assert_allclose(signal.read(start, start + length), expected, atol=1e-5)


def test_recording_survives_pickling_and_a_change_of_folder(mixed, monkeypatch):
    monkeypatch.chdir(mixed.parent)
    copy = pickle.loads(pickle.dumps(read(mixed.name)))
    monkeypatch.chdir(mixed.parent.parent)
    np.testing.assert_array_equal(copy.ecg.read(), read(mixed).ecg.read())


def test_a_week_of_64_channels_opens_and_is_sliced_in_little_memory(tmp_path):
    path = write_edf(tmp_path / "week.edf", ["ECG", *(f"BCG{n}" for n in range(63))], 1, 10)
    week_s = 7 * 86_400
    with patch(path, RECORDS, f"{week_s:<8}").open("r+b") as file:
        file.truncate(256 * 65 + week_s * 64 * 10 * 2)  # 774 MB, but sparse.
    tracemalloc.start()
    recording = read(path)
    last_minute = recording.bcg.read((week_s - 60) * 10)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (recording.duration_s, last_minute.shape) == (week_s, (63, 600))
    assert peak < 60e6


@pytest.mark.parametrize("mark", ["EDF+D", "EDF+C"])
def test_a_gap_keeps_its_length_and_is_neither_signal_nor_scored(tmp_path, mark):
    notes = [(0, None, "Scored for apnea")]
    path = write_edf(tmp_path / "gap.edf", seconds=180, notes=notes, data_record_duration=60)
    whole = read(path).ecg.read()[0]
    path.write_bytes(path.read_bytes().replace(b"+120\x14\x14", b"+240\x14\x14"))
    recording = read(patch(path, RESERVED, mark))
    assert recording.duration_s == 300
    assert spans(recording.invalid) == [(120, 120)]
    assert labels(recording) == {0: False, 1: False, 4: False}
    expected = np.r_[whole[:2400], np.full(2400, np.nan), whole[2400:]]
    for start, stop in ((0, 6000), (2399, 4801), (3000, 3100), (4900, 5000)):
        np.testing.assert_array_equal(recording.ecg.read(start, stop)[0], expected[start:stop])


def test_gaps_that_cannot_be_placed_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"EDF\+D"):
        read(patch(write_edf(tmp_path / "n.edf"), RESERVED, "EDF+D"))


def test_annotations_become_minutes_events_and_invalid_spans(tmp_path):
    notes = [
        (56, 20, "Obstructive apnea"),  # 4 s of minute 0 is too little.
        (130, 20, "Arousal"),
        (185, 10, "Invalid"),
        (250, 15, "HYPOPNOEA"),
    ]
    recording = read(write_edf(tmp_path / "n.edf", notes=notes))
    assert labels(recording) == {0: False, 1: True, 2: False, 4: True}
    assert spans(recording.reference.events) == [(56, 20), (250, 15)]
    assert spans(recording.invalid) == [(185, 10)]


@pytest.mark.parametrize(
    "notes", [None, [(0, 30, "Sleep stage W")], [(70, None, "Apnea")], [(0, 9, "No apnea")]]
)
def test_a_night_that_nobody_scored_has_no_reference(tmp_path, notes):
    assert read(write_edf(tmp_path / "n.edf", notes=notes)).reference is None


def test_the_scored_mark_makes_a_healthy_night(tmp_path):
    recording = read(write_edf(tmp_path / "n.edf", notes=[(0, 0, "Scored for apnea")]))
    assert labels(recording) == dict.fromkeys(range(5), False)
    assert len(recording.reference.events) == 0


def test_latin_1_annotations_are_read(tmp_path):
    path = write_edf(tmp_path / "n.edf", notes=[(70, 20, "Apn?e centrale")])
    path.write_bytes(path.read_bytes().replace(b"Apn?e", "Apnée".encode("latin-1")))
    assert spans(read(path).reference.events) == [(70, 20)]


def test_only_the_simulator_mark_says_simulated(tmp_path):
    for code, simulated in ((SIMULATOR_MARK, True), ("Embla", False)):
        path = write_edf(tmp_path / "n.edf", recording=edfio.Recording(equipment_code=code))
        assert read(path).simulated is simulated


@pytest.mark.parametrize(
    "name",
    ["EKG", "ECG II", "ecg", "MLII", "ECG_LA", "Lead II", "V5", "MCL1", "RawECG", "V", "CM5", "DII"],
)
def test_the_ecg_is_found_under_its_usual_names(tmp_path, name):
    path = write_edf(tmp_path / "n.edf", ["EEG C3", "ECG HR", name, "Pleth"], 2)
    assert read(path).ecg.channels == (name,)


def test_lead_ii_is_preferred_and_the_choice_is_told(tmp_path):
    path = write_edf(tmp_path / "n.edf", ["ECG I", "ECG III", "ECG II"], 2)
    assert "Using ECG lead ECG II " in read(path).warnings[0]
    named = read(path, Channels(ecg="ecg iii"))
    assert (named.ecg.channels, named.warnings) == (("ECG III",), ())


def test_channel_errors_list_what_is_there(tmp_path):
    path = write_edf(
        tmp_path / "n.edf", ["Bed L", "Bed R", "Pleth"], 2, {"Bed L": 20, "Bed R": 20, "Pleth": 5}
    )
    assert read(path, Channels(bcg=("Bed R", "Bed L"))).bcg.channels == ("Bed R", "Bed L")
    for channels, message in (
        (Channels(), "found: Bed L, Bed R, Pleth"),
        (Channels(ecg="II"), "--ecg one of: Bed L"),
        (Channels(bcg=("Bed L", "Pleth")), "Pleth at 5 Hz"),
    ):
        with pytest.raises(InputError, match=message):
            read(path, channels)


def test_an_unfinished_header_or_last_record_loses_only_that(tmp_path):
    assert read(patch(write_edf(tmp_path / "n.edf"), RECORDS, "-1      ")).duration_s == 300
    recording = read(cut(write_edf(tmp_path / "n.edf"), -7))
    assert recording.duration_s == 299
    assert "cut off" in recording.warnings[0]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: cut(path, 0), "is empty"),
        (lambda path: cut(path, 100), "cut-off header"),
        (lambda path: cut(path, 400), "cut off inside its header"),
        (lambda path: cut(path, 512 + 4000), "promises 300 s, and it holds 100 s"),
        (lambda path: path.write_text("<html>404</html>"), "does not start like an EDF"),
        (lambda path: patch(path, CHANNELS, "9999"), "9999 channels"),
        (lambda path: patch(path, RECORDS, "99999999"), "cut off"),
        (lambda path: patch(path, RECORD_S, "99999999"), "the limit is 14"),
        (lambda path: patch(path, RECORD_S, "0.000001"), "sampling rate"),
    ],
)
def test_a_broken_file_is_named_with_its_cause(tmp_path, damage, cause):
    path = write_edf(tmp_path / "night.edf")
    damage(path)
    with pytest.raises(InputError, match=rf"night\.edf.*{cause}"):
        read(path)


@given(at=st.integers(0, 255) | st.integers(256, 2500), text=st.text("0123456789-+.e \0\x14é", max_size=8))
def test_damage_anywhere_is_read_or_explained(mixed, at, text):
    path = mixed.with_name("damaged.edf")
    path.write_bytes(mixed.read_bytes())
    try:
        recording = read(patch(path, at, text))
    except InputError as error:
        assert "damaged.edf" in str(error)
    else:
        signal = recording.ecg or recording.bcg
        assert signal.read().shape == (len(signal.channels), signal.length)


def test_bdf_samples_and_annotations_match_edfio(tmp_path):
    samples = np.r_[-1e3, 1e3, np.random.default_rng(0).normal(0, 0.01, 1198)]  # Too fine for 16 bits.
    signals = [edfio.BdfSignal(samples[:300], 5, label="Status"), edfio.BdfSignal(samples, 20, label="ECG")]
    edfio.Bdf(signals, annotations=[edfio.EdfAnnotation(3, 11, "Hypopnea")]).write(tmp_path / "n.bdf")
    recording = read(tmp_path / "n.bdf")
    np.testing.assert_allclose(recording.ecg.read()[0], samples, atol=2e-4)
    assert spans(recording.reference.events) == [(3, 11)]


def test_a_lead_that_falls_off_halfway_loses_to_one_that_stays_on(tmp_path):
    ecg = draw_ecg(beat_times(200), 200, 100)
    leads = (np.where(np.arange(len(ecg)) < 10_000, ecg, 0), -0.2 * ecg)
    edfio.Edf([edfio.EdfSignal(lead, 100, label="ECG") for lead in leads]).write(tmp_path / "n.edf")
    assert "lead ECG#2, whose beats are clearer than those of ECG#1" in read(tmp_path / "n.edf").warnings[0]
    assert read(tmp_path / "n.edf", Channels(ecg="ECG")).ecg.channels == ("ECG#2",)
    assert read(tmp_path / "n.edf", Channels(ecg="ecg#1")).ecg.channels == ("ECG#1",)


def test_one_wrong_time_cannot_claim_days_of_memory(tmp_path):
    path = write_edf(tmp_path / "n.edf", seconds=3, fs=2000, notes=[(2, None, "padding")])
    raw = path.read_bytes()
    at = raw.index(b"+2\x14\x14")
    with pytest.raises(InputError, match="hours of gaps"):
        read(patch(path, at, "+999999\x14\x14".ljust(len(raw) - at, "\0")))


def test_a_file_of_annotations_alone_is_no_night_of_its_folder(tmp_path):
    write_edf(tmp_path / "n.edf", seconds=2)
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "Sleep stage W")]).write(tmp_path / "stages.edf")
    assert [entry.record for entry in find_recordings(tmp_path)] == ["n"]


def rewrite_annotations(path, entries):
    """Replace what each data record's annotation signal holds. It is the last signal."""
    file = EdfFile.open(path)
    raw, track = bytearray(path.read_bytes()), file.channels[-1]
    for record in range(file.declared_records):
        at = file.header_bytes + record * file.record_bytes + track.offset
        raw[at : at + 2 * track.samples] = entries(record).encode().ljust(2 * track.samples, b"\0")
    path.write_bytes(raw)
    return path


EVENT = "+130\x1520\x14Hypopnea\x14"


@pytest.mark.parametrize("mark", ["EDF+C", "EDF+D"])
@pytest.mark.parametrize(
    "entries",
    [
        lambda record: f"+{30.003 * record:.3f}\x14\x14\0" + EVENT * (record == 4),
        lambda record: f"+{30 * record + 0.005 * (record % 2)}\x14\x14\0" + EVENT * (record == 4),
        lambda record: f"+{30 * record}\x14\x14" + EVENT * (record == 4),
    ],
    ids=["drift", "jitter", "unterminated"],
)
def test_stamps_and_entries_as_recorders_bend_them_move_nothing(tmp_path, entries, mark):
    path = write_edf(tmp_path / "n.edf", notes=[(0, 1, "x" * 40)], data_record_duration=30)
    recording = read(patch(rewrite_annotations(path, entries), RESERVED, mark))
    assert (recording.duration_s, recording.warnings, len(labels(recording))) == (300, (), 5)
    assert spans(recording.reference.events) == [(130, 20)]


def test_an_event_is_never_taken_for_the_time_of_a_record(tmp_path):
    path = write_edf(tmp_path / "n.edf", notes=[(0, 1, "x" * 40)], data_record_duration=30)
    assert spans(read(rewrite_annotations(path, lambda at: EVENT * (at == 0))).reference.events) == [
        (130, 20)
    ]
    damaged = read(rewrite_annotations(path, lambda at: EVENT if at else "?"))
    assert (damaged.reference, "damaged annotations" in damaged.warnings[0]) == (None, True)


def test_the_samples_start_where_the_file_s_size_says(tmp_path):
    path = write_edf(tmp_path / "n.edf")
    samples = read(path).ecg.read()
    np.testing.assert_array_equal(read(patch(path, HEADER_BYTES, "768 ")).ecg.read(), samples)
    path.write_bytes((raw := path.read_bytes())[:512] + b" " * 256 + raw[512:])
    np.testing.assert_array_equal(read(path).ecg.read(), samples)
    with pytest.raises(InputError, match="unclear where the samples start"):
        read(cut(path, -3))


def test_a_count_of_0_and_a_signal_without_samples_lose_nothing(tmp_path):
    path = write_edf(tmp_path / "n.edf", ["ECG", "Spare"], 150)
    recording = read(patch(patch(path, RECORDS, "0       "), 256 + 2 * 216 + 8, "0       "))
    assert (recording.duration_s, "never finished" in recording.warnings[0]) == (300, True)
