"""The public data sets, against their published counts and against wfdb and edfio."""

import shutil

import edfio
import numpy as np
import wfdb

from fedapnea.client.io import find_recordings, read


def test_apnea_ecg_has_its_published_minutes_and_people(real_data):
    entries = find_recordings(real_data("apnea-ecg"))
    apnea = {entry.record: read(entry.path).reference.apnea for entry in entries}
    for letters, minutes, positive in (("abc", 17_045, 6_514), ("x", 17_268, 6_550)):
        joined = np.concatenate([labels for record, labels in apnea.items() if record[0] in letters])
        assert (len(joined), joined.sum()) == (minutes, positive)

    person = {entry.record: entry.subject for entry in entries}
    released = {subject for record, subject in person.items() if record[0] != "x"}
    assert (len(person), len(set(person.values()))) == (70, 29)
    assert person["c05"] == person["c06"] == person["x33"]
    # 23 by the published table, and two more through the nights that are stored twice.
    assert sum(subject in released for record, subject in person.items() if record[0] == "x") == 25
    assert entries[0].ahi == 69.6


def test_the_challenge_answers_equal_the_annotation_files(real_data, tmp_path):
    folder = real_data("apnea-ecg")
    shutil.copy(folder / "event-2-answers", tmp_path)
    for number in range(1, 36):
        header = tmp_path / f"x{number:02}.hea"
        for suffix in (".hea", ".qrs"):
            shutil.copy(folder / header.with_suffix(suffix).name, tmp_path)
        if (folder / header.name).with_suffix(".apn").exists():
            assert np.array_equal(read(header).reference.apnea, read(folder / header.name).reference.apnea)


def test_slpdb_has_16_people_of_whom_two_were_not_scored(real_data):
    entries = find_recordings(real_data("slpdb"))
    assert (len(entries), len({entry.subject for entry in entries})) == (18, 16)
    assert [entry.record for entry in entries if read(entry.path).reference is None] == ["slp41", "slp45"]

    notes = wfdb.rdann(str(entries[0].path.with_suffix("")), "st").aux_note
    events = [
        any(code in note.strip("\0").split() for code in ("H", "HA", "OA", "X", "CA", "CAA"))
        for note in notes
    ]
    assert np.array_equal(read(entries[0].path).reference.apnea, np.reshape(events, (-1, 2)).any(axis=1))


def test_every_ucddb_event_is_placed_inside_its_night(real_data):
    for entry in find_recordings(real_data("ucddb")):
        listing = entry.path.with_name(f"{entry.record}_respevt.txt").read_text()
        recording = read(entry.path)
        assert len(recording.reference.events) == listing.count("APNEA-") + listing.count("HYP-")
        if entry.record == "ucddb002":  # It starts at 00:11:04, and its first event is at 00:29:13.
            assert (recording.reference.events.start_s[0], entry.ahi) == (18 * 60 + 9, 23)


def test_real_waveforms_and_beats_match_the_reference_libraries(real_data):
    path = real_data("edf") / "a01-excerpt.edf"
    np.testing.assert_allclose(read(path).ecg.read()[0], edfio.read_edf(path).signals[0].data, atol=1e-5)

    record = str(real_data("mitdb") / "208")
    recording, theirs = read(record), wfdb.rdann(record, "atr")
    beats = theirs.sample[np.isin(theirs.symbol, list("NVFSQ"))]
    assert len(beats) == 2955  # The database's directory.
    np.testing.assert_allclose(recording.beats_s * 360, beats)
