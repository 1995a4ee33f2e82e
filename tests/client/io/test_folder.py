import shutil
from pathlib import Path

import pytest

from fedapnea.client.io import find_recordings, read
from fedapnea.shared.core.errors import InputError
from tests.client.io.files import annotate, labels, write_wfdb


def touch(folder, names):
    for name in names.split():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def people(path):
    return {entry.record: entry.subject for entry in find_recordings(path)}


def test_strays_are_skipped_and_broken_recordings_are_not(tmp_path):
    touch(tmp_path, "README.md notes.txt SHA256SUMS.txt ._b.edf b.events.csv other.dat")
    touch(tmp_path, "b.EDF ward/a.hea ward/a.dat 3.txt headless.dat headless.apn c.bdf")
    (tmp_path / "moved.edf").symlink_to(tmp_path / "nowhere.edf")
    (tmp_path / "ward" / "loop").symlink_to(tmp_path)
    entries = find_recordings(tmp_path)
    assert [entry.record for entry in entries] == ["3", "a", "b", "c", "headless", "moved"]
    for entry in entries:
        with pytest.raises(InputError, match=entry.path.name):
            read(entry.path)


def test_nothing_to_read_and_two_of_one_name_are_errors(tmp_path):
    touch(tmp_path, "README.md")
    for name, message in (("", "holds no recording"), ("x", "does not exist"), ("README.md", "known format")):
        with pytest.raises(InputError, match=message):
            find_recordings(tmp_path / name)
    touch(tmp_path, "p1/night.edf p2/night.edf")
    with pytest.raises(InputError, match="both called night"):
        find_recordings(tmp_path)


def test_subjects_csv_joins_nights_for_the_folder_and_for_one_file(tmp_path):
    touch(tmp_path, "n1.edf n2.edf n3.edf")
    text = "Record;Subject;Site;AHI\nn1;Zoë;North;12,5\nN2.edf;zoë;north;n/a\n"
    (tmp_path / "Subjects.csv").write_bytes(text.encode("cp1252"))
    entries = find_recordings(tmp_path)
    assert [(entry.subject, entry.site, entry.ahi, entry.dataset) for entry in entries] == [
        ("Zoë", "North", 12.5, tmp_path.name),
        ("Zoë", "North", None, tmp_path.name),
        ("n3", None, None, tmp_path.name),
    ]
    assert find_recordings(tmp_path / "n2.edf") == [entries[1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("record,subject\n1,p\n02,p\n", "'1' is not in the folder, and 01 has no row"),
        ("record,subject\n01,p\n01,q\n", "also on line 2"),
        ("record,patient\n01,p\n02,p\n", "no subject column"),
        ("record,subject,site\n01,p,A\n02,p,B\n", "two sites"),
        ("record,subject,ahi\n01,p,high\n", "ahi 'high' is not a number"),
    ],
)
def test_a_table_that_could_split_a_person_or_mislead_is_refused(tmp_path, text, message):
    touch(tmp_path, "01.edf 02.edf")
    (tmp_path / "subjects.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        find_recordings(tmp_path)


def test_apnea_ecg_as_downloaded(tmp_path):
    folder = tmp_path / "physionet.org/files/apnea-ecg/1.0.0"
    touch(folder, "a01.hea a01r.hea a01r.apn a01r.dat a01er.hea a01.xws c05.hea c06.hea x02.hea RECORDS")
    header = write_wfdb(folder, "x01", seconds=61 * 60, fs=1)
    (folder / "event-2-answers").write_text(f"x01\n 0 {'N' * 59}A\n 1 A\n\nx02\n 0 NN\n")
    bodies = {"a01": 50, "c05": 30, "c06": 31, "x01": 31, "x02": 50}
    rows = (f"{name}\t1\t1\t0\t0\t1.5\t2\t3.5\t{age}\tF\t170\t60\t\t\n" for name, age in bodies.items())
    (folder / "additional-information.txt").write_text("".join(rows))

    first, second = "apnea-ecg-a01", "apnea-ecg-c05"
    assert people(tmp_path) == {"a01": first, "c05": second, "c06": second, "x01": second, "x02": first}
    assert {(entry.dataset, entry.ahi) for entry in find_recordings(tmp_path)} == {("apnea-ecg", 3.5)}
    assert labels(read(header)) == dict.fromkeys(range(59), False) | {59: True, 60: True}


def test_apnea_ecg_without_its_table_warns_that_people_are_unknown(tmp_path):
    header = write_wfdb(tmp_path, "a01")
    annotate(header, "apn", [0], "N")
    assert "cannot be grouped by person" in read(header).warnings[0]


def test_ucddb_as_downloaded(tmp_path):
    touch(tmp_path, "ucddb901.rec ucddb901_lifecard.edf ucddb901_stage.txt ucddb901_respevt.txt ucddb902.rec")
    details = tmp_path / "SubjectDetails.xls"
    shutil.copy(Path(__file__).with_name("synthetic-subject-details.xls"), details)
    assert [(entry.record, entry.dataset, entry.ahi) for entry in find_recordings(tmp_path)] == [
        ("ucddb901", "ucddb", 12.5),
        ("ucddb902", "ucddb", 40),
    ]
    for damaged in (details.read_bytes()[:2000], b"<html>", b""):
        details.write_bytes(damaged)
        with pytest.raises(InputError, match="SubjectDetails"):
            find_recordings(tmp_path)
