"""Scoring programs' exports give the night that was scored, or say what is unclear, and never another."""

import datetime
import re

import edfio
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedapnea.client.io import find_recordings, read, read_pair
from fedapnea.client.io.inspection import find_skipped, summarise
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from tests.client.io import exports
from tests.client.io.exports import AASM, EVENTS, EXPORTS, STAGES, clock, scored, write_night
from tests.client.io.files import labels, spans


@pytest.fixture
def night(tmp_path):
    def with_table(text, toml=None, **more):
        (tmp_path / "n.events.csv").write_text(text, encoding="utf-8")
        if toml is not None:
            (tmp_path / "reading.toml").write_text(toml)
        return read(write_night(tmp_path, **more))

    return with_table


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
@pytest.mark.parametrize("program", EXPORTS)
def test_each_program_s_export_gives_the_events_and_stages_that_were_scored(tmp_path, program, encoding):
    for name, text in EXPORTS[program].items():
        (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
    recording = read(write_night(tmp_path))
    assert spans(recording.reference.events) == EVENTS
    assert [minute for minute, apnea in labels(recording).items() if apnea] == [1, 4, 5, 7]
    assert recording.hypnogram.stages.tolist() == STAGES
    assert sum(kind.count for kind in recording.event_kinds if kind.counted) == 3
    assert recording.warnings == ()
    nights = summarise(tmp_path, Channels())
    assert ([night.record for night in nights], find_skipped(tmp_path, nights)) == (["n"], [])


NAMES = {
    "start": ["start_s", "Start time (s)", "onset", "Début", "Beginn", "when"],
    "duration": ["duration", "Duration [sec]", "Dauer", "Duración", "long"],
    "type": ["type", "Event Name", "trial_type", "EventConcept", "Ereignis", "Kategorie", "what", "column"],
    "stage": ["Sleep Stage", "Stadium", "class", "label", "x"],
    "remark": ["Comment", "description", "name", "note"],
    "checked": ["valid", "manual", "central", "flag"],
}


@settings(max_examples=80)
@given(
    header=st.fixed_dictionaries({role: st.sampled_from(names) for role, names in NAMES.items()}),
    order=st.permutations(list(NAMES)),
    left_out=st.sets(st.sampled_from(["stage", "remark", "checked"])),
    rows=st.permutations(scored(("Obstructive Apnea", "Hypopnée", "A. Central"), AASM, "Arousal")),
    with_stages=st.booleans(),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_layout_gives_the_same_events_or_an_error(
    tmp_path_factory, header, order, left_out, rows, with_stages, delimiter, encoding
):
    folder = tmp_path_factory.getbasetemp() / "layouts"
    path = folder / "n.edf" if folder.exists() else write_night(folder)
    table = [header] + [
        {"start": at, "duration": s, "type": name, "stage": "N2", "checked": at // 30 % 2}
        | {"remark": "apnea before" if name == "Arousal" else ""}
        for at, s, name in rows
        if with_stages or name not in AASM
    ]
    text = "\n".join(
        delimiter.join(str(row[role]) for role in order if role not in left_out) for row in table
    )
    (folder / "n.events.csv").write_text(text, encoding=encoding)
    try:
        assert spans(read(path).reference.events) == EVENTS
    except InputError:
        assert "remark" not in left_out or header["start"] == "when" or header["duration"] == "long"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start_s,duration_s,Kategorie\n70,20,Atempause\n", r"column kategorie \(with 'Atempause'\)"),
        ("start_s,duration_s,Stadium,Art\n70,20,N2,Hengityskatko\n", "column art"),
        ("start_s,duration_s,flag\n70,20,0\n130,20,1\n", "column flag"),
        ("onset,duration,code\n70,20,2\n130,20,5\n", "column code"),
        ("start_s,duration_s\n" + "".join(f"{30 * at},30\n" for at in range(20)), "lists every epoch"),
        ("start,end,duration,type\n70,90,20000,Apnea\n", "disagrees with the 20 s until its end"),
        ("start,duration\n" + "".join(f"{at},{s}\n" for at, s, _ in scored("abc", AASM, "")), "every epoch"),
        ("start,event\n70,Apnea\n", "no duration or end"),
        ("start,duration,type,label\n70,20,Apnea,\n130,20,,Apnea\n", "label and type disagree"),
        ("start,duration\n1.3.2024 23:56:00,20\n2.3.2024 23:57:00,20\n", "another night"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused(night, text, message):
    with pytest.raises(InputError, match=message):
        night(text)


@pytest.mark.parametrize(
    "text",
    [
        "Signal ID;FlowD\nStart Time;1.3.24 23:55:00\n\nStart Time;End Time;Event\n23:56:10;23:56:30;Apnoe\n",
        "Start Time,End Time,Event,Duration,SpO2\n23:56:10,23:56:30,Apnea,19,9,91,5\n",
        "Start Time,End Time,Duration,Event\n23:56:10,23:56:30,20 s,Apnea, central\n",
        "start (ms),duration (min),type\n70000,0.33333333333333333,OA\n",
    ],
)
def test_tables_that_went_through_a_spreadsheet_or_a_script(night, text):
    assert spans(night(text).reference.events) == [(70, 20)]


def test_times_of_day_are_not_laid_on_a_start_time_that_was_erased(night):
    with pytest.raises(InputError, match="may have been erased"):
        night("clock_time,duration\n23:30:00,20\n00:02:00,20\n00:04:00,20\n", starttime=datetime.time(0))


def test_labelled_epochs_count_where_they_say_1_and_the_rest_of_the_night_is_not_scored(night):
    flags = ["0", "0", "1", "0", "", "0", "0", "0"]
    rows = "".join(f"{30 * at},30,{flag},{AASM[STAGES[at]]}\n" for at, flag in enumerate(flags))
    recording = night("start_s,duration_s,apnea,stage\n" + rows)
    assert labels(recording) == {0: False, 1: True, 3: False}
    assert recording.hypnogram.stages.tolist() == STAGES[:8] + [-1] * 12


def test_a_name_that_may_be_respiratory_takes_its_minute_out_until_the_user_settles_it(night, tmp_path):
    text = "start,duration,type,ok\n70,20,Hypopnea,1\n130,20,Atempause,1\n190,20,Rapide,0\n250,20,,1\n"
    recording = night(text)
    assert labels(recording) == {0: False, 1: True, 3: False} | dict.fromkeys(range(5, 10), False)
    assert [
        word in " ".join(recording.reference_warnings) for word in ("Atempause", "Rapide", "column ok")
    ] == [True] * 3

    toml = '[events]\natempause = "apnea"\nRapide = "ignore"\n"" = "ignore"\n[columns]\nok = "ignore"\n'
    recording = night(text, toml)
    assert (spans(recording.reference.events), recording.warnings) == ([(70, 20), (130, 20)], ())
    assert tmp_path / "reading.toml" in recording.files


def test_settings_name_columns_and_numbered_stages(night):
    toml = '[columns]\nab = "start"\nlang = "duration"\ncode = "type"\n[events]\n7 = "hypopnea"\n2 = "n2"\n'
    recording = night("ab,lang,code\n70,20,7\n0,600,2\n", toml)
    assert (spans(recording.reference.events), recording.hypnogram.sleep_s) == ([(70, 20)], 600)


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("event = 1", "no setting 'event'"),
        ('[events]\nA.x = "apnea"', "in quotes"),
        ("format = 2", "format 2"),
    ],
)
def test_bad_settings_are_named(night, toml, message):
    with pytest.raises(InputError, match=rf"reading\.toml.*{message}"):
        night("start_s,duration_s\n", toml)


def test_stages_alone_are_no_reference_unless_something_says_that_the_night_was_scored(night):
    text = "start,duration,event\n" + "".join(f"{30 * at},30,{AASM[s]}\n" for at, s in enumerate(STAGES))
    recording = night(text)
    assert (recording.reference, recording.hypnogram.sleep_s) == (None, 480)
    assert "scored = true" in recording.warnings[0]
    healthy = dict.fromkeys(range(10), False)
    assert labels(night(exports.domino_events().partition("\n\n")[0])) == healthy
    assert night(re.sub(r";[\w ]+\n", ";Hengityskatko\n", exports.domino_events())).reference is None
    assert labels(night(text, "scored = true")) == healthy


def test_an_event_without_a_duration_takes_its_minute_out_in_every_format(tmp_path):
    files = {
        "a.events.csv": "start,duration,type\n70,20,Hypopnea\n290,0,Hypopnea\n430,12,Hypopnea\n",
        "b-nsrr.xml": exports.nsrr_xml().replace("<Duration>25<", "<Duration>0<"),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
        recording = read(write_night(tmp_path, name[0]))
        assert (4 in labels(recording), len(recording.reference.events)) == (False, 2)
        assert "no duration" in recording.warnings[0]


@pytest.mark.parametrize(
    ("rows", "finding"),
    [
        ("".join(f"{20 * at},10\n" for at in range(30)), "180 events an hour"),
        ("70,0.3\n200,0.3\n", "last about 0.3 s"),
    ],
)
def test_an_implausible_reference_is_flagged(night, rows, finding):
    assert finding in night("start_s,duration_s\n" + rows).reference_warnings[0]


def test_a_calibration_s_breath_hold_is_no_event_and_an_experiment_s_are(tmp_path):
    hold = (10, 15, "Breath Hold")
    lone = read(write_night(tmp_path, notes=[hold]))
    assert (lone.reference, "calibration" in lone.reference_warnings[0]) == (None, True)
    assert spans(read(write_night(tmp_path, notes=[hold, (70, 20, "A. Mixed")])).reference.events) == [
        (70, 20)
    ]
    assert (
        spans(read(write_night(tmp_path, notes=[(*e, "Breath hold") for e in EVENTS])).reference.events)
        == EVENTS
    )


def test_a_bad_reference_leaves_the_night_readable_and_no_other_stands_in(tmp_path):
    write_night(tmp_path, notes=[(70, 20, "Hypopnea")])
    (tmp_path / "n.events.csv").write_text("start_s,duration_s\n70,long\n")
    recording, _ = read_pair(find_recordings(tmp_path)[0], Channels())
    assert (recording.reference, recording.ecg.length) == (None, 1200)
    assert "line 2" in recording.reference_error
    assert recording.reference_error in recording.reference_warnings[0]


def test_a_table_that_is_not_named_as_the_reference_counts_only_for_rows_that_it_names(tmp_path):
    (tmp_path / "n_events.csv").write_text("start_s,duration_s,confidence\n70,20,0.9\n")
    recording = read(write_night(tmp_path))
    assert (recording.reference, "n_events.csv is not used" in recording.warnings[0]) == (None, True)


def test_stages_come_from_annotations_or_from_a_hypnogram_file_on_its_own_clock(tmp_path):
    changes = [
        (30 * at, None, f"Sleep stage {AASM[s]}") for at, s in enumerate(STAGES) if STAGES[at - 1 : at] != [s]
    ]
    assert read(write_night(tmp_path, notes=changes)).hypnogram.stages.tolist() == [*STAGES[:-1], -1]

    notes = [edfio.EdfAnnotation(0, 90, "Sleep stage 4"), edfio.EdfAnnotation(90, 30, "Sleep stage ?")]
    start = datetime.time.fromisoformat(clock(330))
    edfio.Edf([], annotations=notes, starttime=start).write(tmp_path / "m-Hypnogram.edf")
    recording = read(write_night(tmp_path, "m-PSG"))
    assert (recording.reference, recording.hypnogram.stages.tolist()) == (
        None,
        [-1] * 11 + [3] * 3 + [-1] * 6,
    )
    assert recording.hypnogram.at([-1, 329, 330, 600]).tolist() == [-1, -1, 3, -1]


def test_ucddb_s_digits_are_its_own_and_another_set_s_are_not_guessed(tmp_path):
    for name in ("ucddb901", "other"):
        (tmp_path / f"{name}_stage.txt").write_text("0\n1\n2\n3\n4\n5\n8\n")
    assert read(write_night(tmp_path, "ucddb901")).hypnogram.stages[:7].tolist() == [0, 4, 1, 2, 3, 3, -1]
    other = read(write_night(tmp_path, "other"))
    assert (other.hypnogram, "only numbers" in other.warnings[0]) == (None, True)
