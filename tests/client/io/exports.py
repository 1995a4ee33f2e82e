"""One scored night, as each scoring program would save it. It starts at 23:55 and lasts ten minutes."""

import datetime

from tests.client.io.files import write_edf

START = datetime.datetime(2024, 3, 1, 23, 55)
EVENTS = [(70, 20), (290, 25), (430, 12)]
STAGES = [0, 0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 2, 2, 4, 4, 4, 4, 0, 0]
AASM = ("W", "N1", "N2", "N3", "R")


def write_night(folder, name="n", **more):
    return write_edf(folder / f"{name}.edf", seconds=600, fs=2, **{"starttime": START.time(), **more})


def clock(seconds, form="%H:%M:%S"):
    return (START + datetime.timedelta(seconds=seconds)).strftime(form)


def scored(events, stages, other):
    """Return (start, duration, name) for the events, the epochs and one thing that is neither."""
    rows = [(start, length, name) for (start, length), name in zip(EVENTS, events, strict=True)]
    rows += [(30 * at, 30, stages[stage]) for at, stage in enumerate(STAGES) if stages]
    return sorted([*rows, (200, 15, other)])


def noxturnal(header, form, delimiter, *names):
    lines = [header, "[],[],[],[s],"]
    lines += [f"{clock(at, form)},{clock(at + s, form)},{name},{s}," for at, s, name in scored(*names)]
    return "\n".join(lines).replace(",", delimiter)


def remlogic(header, form, stages=("SLEEP-S0", "SLEEP-S1", "SLEEP-S2", "SLEEP-S4", "SLEEP-REM")):
    rows = scored(("APNEA-OBSTRUCTIVE", "HYPOPNEA", "APNEA-MIXED"), stages, "AROUSAL-APNEA")
    title = "RemLogic Event Export\nPatient:\tA, B\nRecording Date:\t01/03/2024\n\nEvents Included:\n"
    title += "".join(f"EVENT-{number}\n" for number in range(40))
    return f"{title}\n{header}\n" + "".join(
        f"S2\tLeft\t{clock(at, form)}\t{name}\t{s}\n" for at, s, name in rows
    )


def remlogic_xml():
    events = (
        f"<Event><Type>{name}</Type><StartTime>{clock(at, '%Y-%m-%dT%H:%M:%S.%f')}</StartTime>"
        f"<StopTime>{clock(at + s, '%Y-%m-%dT%H:%M:%S.%f')}</StopTime></Event>"
        for at, s, name in scored(("APNEA", "HYPOPNEA", "APNEA-CENTRAL"), AASM, "DESAT")
    )
    return f"<EventExport><Events>{''.join(events)}</Events></EventExport>"


def domino_events(form="%H:%M:%S,000"):
    rows = scored(("Obstruktive Apnoe", "Hypopnoe", "Central Apnea"), (), "Flow Limitation")
    title = "Signal ID: FlowD\\flow\nStart Time: 3/1/2024 11:55:00 PM\nUnit: s\nSignal Type: Impuls\n\n"
    return title + "".join(f"{clock(at, form)}-{clock(at + s)},000; {s};{name}\n" for at, s, name in rows)


def domino_profile():
    title = "Signal ID: SchlafProfil\\profil\nSignal Type: Discret\nRate: 30 s\n\n"
    names = ["A", *(("Wach", "N1", "N2", "N4", "Rem")[stage] for stage in STAGES)]
    return title + "".join(f"{clock(30 * at - 30)},000; {name}\n" for at, name in enumerate(names))


def profusion_events():
    rows = scored(("Obstructive Apnea", "Hypopnea", "Central Apnea"), (), "Arousal (ARO RES)")
    return "".join(f"{clock(at)},{at // 30 + 1},N2,{name},0:{s}.0,91,4,Supine\n" for at, s, name in rows)


def profusion_xml():
    events = (
        f"<ScoredEvent><Name>{name}</Name><Start>{at}</Start><Duration>{s}</Duration></ScoredEvent>"
        for at, s, name in scored(("Mixed Apnea", "Hypopnea", "Hypopnea"), (), "SpO2 desaturation")
    )
    stages = "".join(f"<SleepStage>{'01235'[stage]}</SleepStage>" for stage in STAGES)
    return f"<CMPStudyConfig><ScoredEvents>{''.join(events)}</ScoredEvents>{stages}</CMPStudyConfig>"


def nsrr_xml():
    stages = ("Wake|0", "Stage 1 sleep|1", "Stage 2 sleep|2", "Stage 3 sleep|3", "REM sleep|5")
    events = (
        f"<ScoredEvent><EventConcept>{name}</EventConcept><Start>{at}</Start><Duration>{s}</Duration></ScoredEvent>"
        for at, s, name in scored(["Hypopnea|Hypopnea"] * 3, stages, "SpO2 artifact|SpO2 artifact")
    )
    return f"<PSGAnnotation><ScoredEvents>{''.join(events)}</ScoredEvents></PSGAnnotation>"


def bids():
    rows = scored(("apnea_obstructive", "hypopnea", "apnea"), [f"sleep_{s}" for s in AASM], "arousal")
    return "onset\tduration\ttrial_type\tvalue\n0\tn/a\tlights_off\t7\n" + "".join(
        f"{at}\t{s}\t{name}\t{len(name)}\n" for at, s, name in rows
    )


NOX_ENGLISH = (("A. Obstructive", "H.Mixed", "A. Central"), ("Wake", "N1", "N2", "N3", "REM"), "Desat")
NOX_FRENCH = (("A. Mixte", "Hypopnée", "A. Centrale"), ("Éveil", "N1", "N2", "N3", "REM"), "Micro-éveil")
NOX_GERMAN = (("A. Obstruktiv", "Hypopnoe", "A. Zentral"), ("Wach", "N1", "N2", "N3", "REM"), "Schnarchen")
REMLOGIC_ENGLISH = "Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]"
REMLOGIC_FRENCH = "Stade de sommeil\tPosition\tHeure [hh:mm:ss]\tEvénement\tDurée[s]"

EXPORTS = {
    "noxturnal": {
        "n.events.csv": noxturnal(
            "Start Time,End Time,Event,Duration,", "%m/%d/%Y %I:%M:%S %p", ",", *NOX_ENGLISH
        )
    },
    "noxturnal-french": {
        "n.csv": noxturnal(
            "Heure de début,Heure de fin,Événement,Durée,", "%d/%m/%Y %H:%M:%S", ",", *NOX_FRENCH
        )
    },
    "noxturnal-german": {
        "n_Events.txt": noxturnal(
            "Anfangszeit,Endzeit,Ereignis,Dauer,", "%d.%m.%Y %H:%M:%S", ";", *NOX_GERMAN
        )
    },
    "remlogic": {"n.txt": remlogic(REMLOGIC_ENGLISH, "%H.%M.%S")},
    "remlogic-12-hours": {"n.txt": remlogic(REMLOGIC_ENGLISH, "%I:%M:%S")},
    "remlogic-french": {"n-Events.txt": remlogic(REMLOGIC_FRENCH, "%Y-%m-%dT%H:%M:%S.%f")},
    "remlogic-xml": {"n.xml": remlogic_xml()},
    "domino": {"Flow Events.txt": domino_events(), "Sleep profile.txt": domino_profile()},
    "domino-dated": {
        "Flow Events - n.txt": domino_events("%d.%m.%Y %H:%M:%S,000"),
        "Sleep profile - n.txt": domino_profile(),
    },
    "profusion": {
        "n_events.txt": profusion_events(),
        "n_hypnogram.txt": "".join(f"{'W123R'[s]}\n" for s in STAGES),
    },
    "profusion-xml": {"n.edf.XML": profusion_xml()},
    "nsrr": {"n-nsrr.xml": nsrr_xml()},
    "bids": {"n_events.tsv": bids()},
}
