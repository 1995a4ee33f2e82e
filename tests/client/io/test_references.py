import datetime

import pytest

from fedapnea.client.io import find_recordings, read
from fedapnea.client.io.references.vocabulary import Kind, classify
from fedapnea.shared.core.errors import InputError
from tests.client.io.files import labels, spans, write_edf


@pytest.fixture
def night(tmp_path):
    """Return a function that reads five minutes from 23:58, with one file beside them."""

    def with_file(suffix, text, notes=None):
        path = write_edf(tmp_path / "n.1.rec", notes=notes, starttime=datetime.time(23, 58))
        (tmp_path / f"n.1{suffix}").write_text(text)
        return read(path)

    return with_file


def test_only_respiratory_rows_of_an_event_table_are_events(night):
    rows = "250,10,OA\n65,20,Central Apnoea\n10,30,Arousal\n190,5,invalid\n"
    recording = night(".Events.CSV", "start_s,duration_s,type\n" + rows)
    assert labels(recording) == {0: False, 1: True, 2: False, 4: True}
    assert spans(recording.invalid) == [(190, 5)]
    counted = {kind.name: kind.counted for kind in recording.event_kinds}
    assert counted == {"OA": True, "Central Apnoea": True, "Arousal": False, "invalid": False}
    assert [file.name for file in recording.files] == ["n.1.rec", "n.1.Events.CSV"]


def test_an_event_table_without_rows_is_a_healthy_night_and_overrides_annotations(night):
    recording = night(".events.csv", "start_s,duration_s\n", notes=[(70, 20, "Hypopnea")])
    assert labels(recording) == dict.fromkeys(range(5), False)
    assert len(recording.reference.events) == 0


def test_a_minute_table_wins_but_keeps_the_annotated_events_and_invalid_spans(night):
    notes = [(70, 20, "Hypopnea"), (245, 5, "Invalid")]
    recording = night(".minutes.csv", "start_s,apnea\n60,0\n0,TRUE\n120,\n180,1.0\n240,1\n", notes)
    assert labels(recording) == {0: True, 1: False, 3: True}
    assert spans(recording.reference.events) == [(70, 20)]


def test_minutes_beside_a_night_without_timed_events_do_not_claim_that_it_has_none(night):
    recording = night(".minutes.csv", "start_s,apnea\n0,1\n", [(0, None, "Scored for apnea")])
    assert recording.reference.events is None


def test_clock_times_cross_midnight(night):
    text = (
        " Time       Type   PB/CS  Duration  Low    %Drop\n"
        "23:59:10  HYP-C             16       89.9    4.1     -     -\n"
        "00:00:05  POSSIBLE           6       92.8    3.3     -     -\n"
        "00:01:30  APNEA-C   CS      21\n\x1a"
    )
    assert spans(night("_respevt.txt", text).reference.events) == [(70, 16), (210, 21)]


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        (".events.csv", "", "is empty"),
        (".events.csv", "onset,length\n1,2\n", "should be: start_s,duration_s"),
        (".events.csv", "start_s,duration_s\n10,20\n70,long\n", "line 3: duration_s 'long'"),
        (".events.csv", "start_s,duration_s\n-10,20\n", "negative"),
        (".events.csv", "start_s,duration_s\n10,0\n", "not above 0"),
        (".events.csv", "start_s,duration_s\n70000,20\n", "unit"),
        (".events.csv", "start_s,duration_s\n70,20000\n", "longer than the recording"),
        (".events.csv", "start_s,duration_s,type\n70,20,Atempause\n", "'Atempause' is not an apnea"),
        (".minutes.csv", "start_s,apnea\n0,0\n30,1\n", "starts at 30 s"),
        (".minutes.csv", "start_s,apnea\n60,0\n60,1\n", "at 60 s twice"),
        (".minutes.csv", "start_s,apnea\n0,0.7\n", "not a label"),
        (".minutes.csv", "start_s,apnea\n", "labels no minute"),
        ("_respevt.txt", "", "not a UCDDB"),
        pytest.param("_respevt.txt", "Duration\n23:59:10 HYP-C " + "9" * 400, "line 2", id="endless"),
        ("_respevt.txt", "Time Type Duration\n23:59:10  HYP-C", "line 2"),
    ],
)
def test_a_reference_that_cannot_be_trusted_is_refused(night, suffix, text, message):
    with pytest.raises(InputError, match=f"{suffix}.*{message}"):
        night(suffix, text)


@pytest.mark.parametrize(
    "text",
    [
        "start_s,duration_s\n23:59:50,20\n00:01:30,21\n",
        "Onset;Duration;Event\n11:59:50 PM;00:00:20;OA\n12:00:30 AM;5;Snore\n12:01:30 AM;21,0;Hypopnoe\n",
        "Start Time,End Time\n01/03/2024 23:59:50,02/03/2024 00:00:10\n02/03/2024 00:01:30,2.3.24 0:01:51\n",
        "start,duration\n0:01:50,20\n0:03:30,21\n",  # Only as time elapsed do both fit.
        "onset,end\n110,130\n210,231\n",
    ],
)
def test_event_tables_in_clock_time_cross_midnight(night, text):
    assert spans(night(".events.csv", text).reference.events) == [(110, 20), (210, 21)]


def test_a_time_that_fits_both_as_time_of_day_and_as_elapsed_is_asked_about(night):
    with pytest.raises(InputError, match="line 2: start '00:01:00' could be the time of day or time elapsed"):
        night(".events.csv", "start,duration\n00:01:00,20\n")
    assert spans(night(".events.csv", "clock time,duration\n00:01:00,20\n").reference.events) == [(180, 20)]
    assert spans(night(".events.csv", "elapsed,duration\n00:01:00,20\n").reference.events) == [(60, 20)]


def test_the_usual_spellings_are_events_and_their_neighbours_are_not():
    events = (
        "Apnoea,APNEA-O,ObstructiveApnea,apnea_central,Gemischte Apnoe,Apnée obstructive,Apneia,apneu,"
        "Hypopnoea,Hypopnée,Hipopnea,Ipopnea,Hypopnea without arousal,OA,MSA,Hyp,Ob.A,"
        "Hypopnea (arousal),A. Obstructive@@Flow,Non-obstructive apnea,Apnéa,中枢性呼吸暂停,Апноэ"
    )
    others = "no_apnea,NonApnea,Possible apnea,Arousal (Apnea),Hypopnea Arousal,Apnea index,RERA,Hypoxia"
    assert [name for name in events.split(",") if classify(name, codes=True) is not Kind.EVENT] == []
    assert [name for name in others.split(",") if classify(name, codes=True) is Kind.EVENT] == []


NSRR = """<?xml version="1.0" encoding="UTF-8" standalone="no"?>
<PSGAnnotation><EpochLength>30</EpochLength><ScoredEvents>
<ScoredEvent><EventType/><EventConcept>Recording Start Time</EventConcept><Start>0</Start>
<Duration>300.0</Duration><ClockTime>00.00.00 23.58.00</ClockTime></ScoredEvent>
<ScoredEvent><EventType>Respiratory|Respiratory</EventType>
<EventConcept>Obstructive apnea|Obstructive Apnea</EventConcept><Start>70.5</Start><Duration>20</Duration>
</ScoredEvent>
<ScoredEvent><EventType>Respiratory|Respiratory</EventType>
<EventConcept>SpO2 desaturation|SpO2 desaturation</EventConcept><Start>130</Start><Duration>20</Duration>
</ScoredEvent>
<ScoredEvent><EventType>Respiratory|Respiratory</EventType>
<EventConcept>Unsure|Unsure</EventConcept><Start>250</Start><Duration>12</Duration></ScoredEvent>
<ScoredEvent><EventType>Stages|Stages</EventType>
<EventConcept>Unsure|Unsure</EventConcept><Start>0</Start><Duration>30</Duration></ScoredEvent>
</ScoredEvents></PSGAnnotation>
"""
PROFUSION = """<CMPStudyConfig><EpochLength>30</EpochLength>
<ScoredEventSettings><ScoredEventSetting><Name>Mixed Apnea</Name></ScoredEventSetting></ScoredEventSettings>
<ScoredEvents>
<ScoredEvent><Name>Obstructive Apnea</Name><Start>70.5</Start><Duration>20</Duration></ScoredEvent>
<ScoredEvent><Name>Arousal (ASDA)</Name><Start>130</Start><Duration>20</Duration></ScoredEvent>
<ScoredEvent><Name>Hypopnea</Name><Start>250</Start><Duration>12</Duration></ScoredEvent>
</ScoredEvents><SleepStages><SleepStage>2</SleepStage></SleepStages></CMPStudyConfig>
"""


@pytest.mark.parametrize(
    ("suffix", "text"), [("-nsrr.xml", NSRR), (".edf.XML", PROFUSION)], ids=["nsrr", "cmp"]
)
def test_xml_beside_a_night_gives_its_apneas_and_hypopneas(night, suffix, text):
    recording = night(suffix, text)
    assert spans(recording.reference.events) == [(70.5, 20), (250, 12)]
    assert labels(recording) == {0: False, 1: True, 2: False, 3: False, 4: True}
    assert ("Unsure" in "".join(recording.warnings)) == ("Unsure" in text)


def test_shhs_and_mesa_as_downloaded(tmp_path):
    for name, kind, text in (
        ("shhs1/shhs1-200001", "nsrr", NSRR),
        ("shhs2/shhs2-200001", "profusion", PROFUSION),
        ("mesa-sleep-0001", "nsrr", NSRR),
    ):
        write_edf(tmp_path / f"polysomnography/edfs/{name}.edf", ["EKG", "EKG_Off"])
        xml = tmp_path / f"polysomnography/annotations-events-{kind}/{name}-{kind}.xml"
        xml.parent.mkdir(parents=True, exist_ok=True)
        xml.write_text(text)
    entries = find_recordings(tmp_path)
    assert [entry.subject for entry in entries] == ["mesa-sleep-0001", "shhs-200001", "shhs-200001"]
    assert [len(read(entry.path).reference.events) for entry in entries] == [2, 2, 2]


@pytest.mark.parametrize("text", ["<CMPStudyConfig><SleepStages/></CMPStudyConfig>", "<Montage/>"])
def test_xml_without_respiratory_events_is_no_reference_and_says_so(night, text):
    recording = night(".xml", text)
    assert recording.reference is None
    assert "no reference" in recording.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY x "xx"><!ENTITY y "&x;&x;">]><a>&y;</a>', "declares XML entities"),
        ('<!DOCTYPE a [<!ENTITY x SYSTEM "n.1.rec">]><a>&x;</a>', "declares XML entities"),
        (PROFUSION[:250], "damaged XML"),
        (PROFUSION.replace("70.5", "nan"), "event 1: Start 'nan'"),
    ],
    ids=["expansion", "other-file", "cut-off", "no-time"],
)
def test_xml_that_is_unsafe_or_damaged_is_refused(night, text, message):
    with pytest.raises(InputError, match=message):
        night(".xml", text)
