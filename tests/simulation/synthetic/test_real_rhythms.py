import shutil
from dataclasses import replace

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.client.io import find_recordings, read
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Reference, apnea_minutes
from fedapnea.shared.signals.ecg.r_peaks import detect_beats
from fedapnea.simulation.synthetic import synth, synth_night
from fedapnea.simulation.synthetic.real_rhythms import place_events

LIGHT = {"bed": "piezo-film", "ecg_fs": 100, "bcg_fs": 50}


def samples(path):
    recording = read(path)
    return np.concatenate([recording.ecg.read().ravel(), recording.bcg.read().ravel()])


@pytest.fixture
def source(tmp_path):
    """Three nights of two people, standing in for real ones."""
    synth(tmp_path / "source", subjects=3, minutes=6, **LIGHT)
    (tmp_path / "source" / "subjects.csv").write_text(
        "record,subject,ahi\nsim001,ann,31.5\nsim002,bob,\nsim003,ann,28\n"
    )
    return tmp_path / "source"


@given(st.lists(st.booleans(), min_size=1, max_size=40), st.integers(0, 100))
def test_invented_pauses_give_exactly_the_minute_labels(labels, seed):
    starts_s = 60.0 * np.arange(len(labels))
    beats_s = np.cumsum(np.random.default_rng(seed).uniform(0.8, 1.2, 60 * len(labels)))
    events = place_events(Reference(starts_s, np.array(labels)), beats_s)
    assert apnea_minutes(events, starts_s).tolist() == labels
    assert (events.duration_s >= 10).all()


def test_invented_pauses_end_where_the_hidden_ones_did():
    night = synth_night(2, minutes=60, ahi=40, **LIGHT)
    reference = night.recording.reference
    placed = place_events(replace(reference, events=None), night.beats_s)
    assert np.median(np.abs(placed.end_s[:, None] - reference.events.end_s).min(axis=0)) < 4


@pytest.mark.parametrize("heartbeat_only", [True, False])
def test_the_reference_changes_no_sample_when_the_heartbeat_is_the_only_evidence(
    source, tmp_path, heartbeat_only
):
    edf = edfio.read_edf(source / "sim001.edf", lazy_load_data=False)
    edf.set_annotations([])
    edf.write(source / "sim001.edf")
    for name, label in (("ill", 1), ("well", 0)):
        rows = "".join(f"{start_s},{label}\n" for start_s in range(0, 360, 60))
        (source / "sim001.minutes.csv").write_text(f"start_s,apnea\n{rows}")
        synth(tmp_path / name, rhythm_from=source / "sim001.edf", heartbeat_only=heartbeat_only)
        assert read(tmp_path / name / "sim001.edf").reference.apnea.tolist() == [label] * 6
    ill, well = (samples(tmp_path / name / "sim001.edf") for name in ("ill", "well"))
    assert np.array_equal(ill, well) == heartbeat_only


@pytest.mark.parametrize(("heartbeat_only", "lowest", "highest"), [(True, 0.7, 1.4), (False, 0, 0.4)])
def test_an_invented_person_keeps_breathing_only_with_heartbeat_only(heartbeat_only, lowest, highest):
    night = synth_night(protocol="v2", heartbeat_only=heartbeat_only, **LIGHT)
    seconds = night.recording.bcg.read()[0].reshape(-1, 50).mean(axis=1)
    starts = np.array([[60], [150], [240], [330]])
    held, free = (np.median(seconds[starts + np.arange(20) + lag].std(axis=1)) for lag in (5, -25))
    assert lowest < held / free < highest


def test_people_and_their_clinical_ahi_are_kept(source, tmp_path):
    synth(tmp_path / "all", rhythm_from=source, minutes=2, **LIGHT)
    people = [(entry.record, entry.subject, entry.ahi) for entry in find_recordings(tmp_path / "all")]
    assert people == [("sim001", "ann", 31.5), ("sim002", "bob", None), ("sim003", "ann", 28)]
    one = synth(tmp_path / "one", rhythm_from=source, subjects=1, minutes=2, **LIGHT)
    assert one.record.tolist() in (["sim001", "sim003"], ["sim002"])


def test_minute_labels_that_overrule_timed_events_are_kept_beside_them(source, tmp_path):
    (source / "sim003.minutes.csv").write_text("start_s,apnea\n0,1\n120,0\n")
    synth(tmp_path / "out", rhythm_from=source / "sim003.edf", **LIGHT)
    real, made = (read(folder / "sim003.edf").reference for folder in (source, tmp_path / "out"))
    assert (made.minute_start_s.tolist(), made.apnea.tolist()) == ([0, 120], [True, False])
    assert made.events.end_s.tolist() == real.events.end_s.tolist() != []


def test_a_source_is_never_overwritten_or_overdrawn(source, tmp_path):
    for out in (source, source / "inside"):
        with pytest.raises(InputError, match="among the real nights"):
            synth(out, rhythm_from=source, force=True)
    with pytest.raises(InputError, match="holds 2 people, not 3"):
        synth(tmp_path / "out", rhythm_from=source, subjects=3)


def test_a_night_without_a_heart_is_named(source, tmp_path):
    edf = edfio.read_edf(shutil.copy(source / "sim002.edf", tmp_path), lazy_load_data=False)
    edf.drop_signals("ECG")
    edf.write(source / "sim002.edf")
    with pytest.raises(InputError, match=r"sim002\.edf has neither"):
        synth(tmp_path / "out", rhythm_from=source)


def test_a_real_night_keeps_its_beats_and_its_minute_labels(real_data, tmp_path):
    real = read(real_data("apnea-ecg") / "a03.hea")
    synth(tmp_path, rhythm_from=real_data("apnea-ecg") / "a03.hea", minutes=45, **LIGHT)
    made = read(tmp_path / "a03.edf")
    assert made.simulated and made.reference.events is None
    assert not edfio.read_edf(tmp_path / "a03.edf").annotations
    assert made.reference.apnea.tolist() == real.reference.apnea[:45].tolist()
    found_s = detect_beats(made.ecg.read()[0], 100) / 100
    errors_s = np.abs(real.beats_s[real.beats_s < 2700, None] - found_s).min(axis=1)
    assert np.mean(errors_s < 0.015) > 0.99


def test_a_real_night_keeps_its_timed_events(real_data, tmp_path):
    entry = find_recordings(real_data("ucddb"))[0]
    synth(tmp_path, rhythm_from=entry.path, minutes=90, **LIGHT)
    real, made = read(entry.path).reference, read(tmp_path / f"{entry.record}.edf").reference
    early = real.events[real.events.end_s <= 5400]
    assert len(early) > 0
    np.testing.assert_allclose(made.events.start_s[: len(early)], early.start_s)
    np.testing.assert_allclose(made.events.duration_s[: len(early)], early.duration_s)
    assert made.apnea.tolist() == real.apnea[:90].tolist()
