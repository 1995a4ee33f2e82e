import numpy as np
import pytest

from fedapnea.client.io import find_recordings, read
from fedapnea.client.io.formats import breath_hold
from fedapnea.shared.core.errors import InputError
from tests.client.io.files import labels, spans

FORCES = "\t".join(str(-4000 * n) for n in range(12))
ROW = f"0\t{FORCES}\t0.25\n"


@pytest.fixture
def session(tmp_path, monkeypatch):
    """Return a function that writes a session at 1 Hz in place of 1 kHz, to keep the files small."""
    monkeypatch.setattr(breath_hold, "FS", 1.0)

    def write(seconds):
        (tmp_path / "7.txt").write_text(ROW * seconds)
        return tmp_path / "7.txt"

    return write


def test_columns_are_flag_forces_and_ecg_at_1_khz(tmp_path):
    (tmp_path / "1.txt").write_text(ROW * 500 + ("1" + ROW[1:]) * 250 + ROW * 250)
    (tmp_path / "c1.csv").write_text("1,2,3\n")
    (entry,) = find_recordings(tmp_path)
    recording = read(entry.path)
    assert (recording.duration_s, recording.bcg.fs) == (1, 1000)
    assert recording.ecg.read(3, 5).tolist() == [[0.25, 0.25]]
    np.testing.assert_array_equal(recording.bcg.read(0, 1)[:, 0], -4000 * np.arange(12))
    assert spans(recording.invalid) == [(0.5, 0.25)]


def test_720_seconds_suggest_v1_whose_movement_is_not_scored(session):
    recording = read(session(720))
    assert recording.reference.events.start_s.tolist() == [60, 120, 180, 240, 480, 540, 600, 660]
    assert labels(recording) == {0: False} | dict.fromkeys([1, 2, 3, 4, 8, 9, 10, 11], True)
    assert spans(recording.invalid) == [(300, 180)]
    assert "suggests breath-hold protocol V1" in recording.warnings[0]


def test_a_short_session_suggests_v2_and_an_odd_length_nothing(session):
    assert spans(read(session(400)).reference.events) == [(60, 30), (150, 30), (240, 30), (330, 30)]
    assert read(session(550)).reference is None


def test_the_user_overrides_the_guess(session):
    path = session(720)
    path.with_name("subjects.csv").write_text("record,protocol\n7,v2\n")
    stated = read(path)
    assert (len(stated.reference.events), len(stated.invalid), stated.warnings) == (4, 0, ())
    path.with_name("subjects.csv").write_text("record,protocol\n7,V3\n")
    with pytest.raises(InputError, match="Choose from: V1, V2, none"):
        read(path)
    path.with_name("subjects.csv").unlink()
    path.with_name("7.events.csv").write_text("start_s,duration_s\n310,30\n")
    listed = read(path)
    assert (spans(listed.reference.events), len(labels(listed)), listed.warnings) == ([(310, 30)], 12, ())


def test_a_spreadsheet_copy_under_another_name_reads_the_same(tmp_path):
    text = "Bed 3, Zürich\n\n" + (ROW * 3).replace(".", ",").replace("\t", ";")
    (tmp_path / "anna.txt").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert read(tmp_path / "anna.txt").ecg.read().tolist() == [[0.25] * 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROW * 4 + ROW[:20], "line 5"),
        (ROW[:20] + "\n" + ROW * 4, "line 1"),
        (ROW + "2" + ROW[1:], "line 2"),
        (ROW.replace("4000", "4,000"), "thousands"),
        ("0\t1\t2\n", "not in the breath-hold layout"),
    ],
)
def test_a_broken_file_names_its_line(tmp_path, text, message):
    (tmp_path / "1.txt").write_text(text)
    with pytest.raises(InputError, match=rf"1\.txt.*{message}"):
        read(tmp_path / "1.txt")
