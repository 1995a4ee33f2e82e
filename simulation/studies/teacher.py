"""The core paper's three indicators, their consensus and the learned teacher, on people they never saw."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from fedapnea.client.data.nights import Night
from fedapnea.client.labels.pseudo_labels import predict
from fedapnea.client.teacher.rules import events_ending
from fedapnea.server.job import calibrate_rules
from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.events import MINUTE_S, Events, Reference, apnea_minutes
from fedapnea.shared.core.numbers import decimal, percent, tenths, with_span
from fedapnea.shared.models.detector import THRESHOLD
from fedapnea.shared.protocol.messages import Teacher
from fedapnea.shared.protocol.rules import INDICATORS, Consensus, Indicator, RuleSettings
from fedapnea.shared.training.device import choose_device
from fedapnea.simulation.arms.training import InProcessConsortium
from fedapnea.simulation.comparison.detections import Detections, Unit, count_detections
from fedapnea.simulation.comparison.results import FEDERATED
from fedapnea.simulation.experiment.plan import Trial
from fedapnea.simulation.studies.framework.design import Conclusion, Finding, Findings, Section, Study
from fedapnea.simulation.studies.framework.tables import (
    Row,
    Table,
    TableCell,
    dot_plot,
    sign,
)
from fedapnea.simulation.studies.framework.variants import Variant

_TEACHERS = {"dhr": "DHR", "lfhf": "LF/HF", "edr": "EDR", "consensus": "Consensus", "learned": "Learned"}
_BASELINES = {"blind": "A blind guess each minute", "dhr-everyone": "DHR, tuned on everyone (leaks)"}
_SETTINGS = {"arms": [FEDERATED], "tasks": ["ecg"], "teacher": "learned"}


def _detect(trial: Trial, arm: str, result: JobResult) -> pd.DataFrame:
    """The paper tuned its rules on the people whom it then scored, so that is done beside the fair way."""
    pooled = trial.pooled()
    everyone = replace(pooled, training=[*pooled.training, *pooled.validation, *trial.test], validation=())
    tuned = calibrate_rules(InProcessConsortium(everyone), [everyone.name])
    return pd.DataFrame(
        {"record": night.record, "detector": name, **counts}
        for night in trial.test
        if night.has_heartbeats and night.reference
        for name, counts in _detect_in(night, night.reference, result, tuned, pooled.device)
    )


def _detect_in(
    night: Night, reference: Reference, result: JobResult, tuned: RuleSettings, device: str
) -> Iterator[tuple[str, dict[str, float]]]:
    def count(teacher: Teacher, correction_s: float = 0.0) -> dict[str, float]:
        teacher_labels = predict(teacher, night, choose_device(device), reference.judged_start_s)
        return count_detections(
            night, reference, teacher_labels.events, teacher_labels.probability >= THRESHOLD, correction_s
        )

    def alone(name: Indicator, rules: RuleSettings) -> dict[str, float]:
        solo = rules.model_copy(update={"consensus": Consensus(voters=(name,), votes=1)})
        return count(solo, rules.rule(name).displacement_s)

    available = night.indicators()
    yield from ((name, alone(name, result.rules)) for name in INDICATORS if name in available)
    yield "consensus", count(result.rules)
    yield "learned", count(result.teacher)
    guesses = _guess(night, result.rules.event_s)
    yield (
        "blind",
        count_detections(night, reference, guesses, apnea_minutes(guesses, reference.judged_start_s)),
    )
    yield "dhr-everyone", alone("dhr", tuned)


def _guess(night: Night, event_s: float) -> Events:
    phase_s = 1 + zlib.crc32(ascii(night.record).encode()) % MINUTE_S
    ends_s = np.arange(phase_s, night.duration_s, MINUTE_S)
    return events_ending(ends_s[night.unusable_ecg().covered_s(ends_s, 1) == 0], event_s)


def _conclude(findings: Findings) -> Conclusion:
    (finding,) = findings.values()
    by_name = dict(iter(finding.measurements.groupby("detector")))
    detectors = {
        name: Detections(by_name[name], finding.outcome.nights)
        for name in _TEACHERS | _BASELINES
        if name in by_name
    }
    timed = "event_hits" in finding.measurements
    rows = [_row(name, own) for name, own in detectors.items()]
    notes = []
    if "edr" not in detectors:
        notes.append("EDR is left out: it reads the R waves' heights, and these nights have only beat times.")
    elif len(by_name["edr"]) < len(by_name["dhr"]):
        notes.append("EDR is judged on fewer nights than the others: those that have a waveform.")
    if not timed:
        notes.append(
            "No test night has timed events, so the teachers are judged by minute, and not on timing."
        )
    sections = [_finding_section(rows, timed=timed), *([_timing_section(rows)] if timed else [])]
    return Conclusion(_answer(finding, detectors, "event" if timed else "minute"), sections, notes)


def _row(name: str, own: Detections) -> Row:
    displacement, spread = own.displacement()
    return [
        TableCell("teacher", "Teacher", (_TEACHERS | _BASELINES)[name]),
        TableCell("event_f1", "Event F1", own.score("event"), decimal),
        TableCell("precision", "Precision", own.score("event", "precision"), percent),
        TableCell("recall", "Recall", own.score("event", "sensitivity"), percent),
        TableCell("window_f1", "Window F1", own.score("window"), decimal),
        TableCell("minute_f1", "Minute F1", own.score("minute"), decimal),
        TableCell("displacement_s", "Mean displacement (s)", displacement, _signed),
        TableCell("spread_s", "Its standard deviation (s)", spread, tenths),
    ]


def _answer(finding: Finding, detectors: Mapping[str, Detections], unit: Unit) -> list[str]:
    f1 = {name: own.score(unit) for name, own in detectors.items()}
    best = max(_TEACHERS.keys() & f1.keys(), key=lambda name: (f1[name].value or 0, name))
    title = {"consensus": "the consensus", "learned": "the learned teacher"}.get(best, _TEACHERS[best])
    lead = detectors[best].f1_over(detectors["blind"], unit)
    answer = [
        f"On {finding.tested()}, {title} finds apneas best, with {unit} F1 {with_span(f1[best], decimal)}: "
        f"{'clearly' if sign(lead) > 0 else 'not clearly'} better than a blind guess each minute "
        f"({decimal(f1['blind'].value)})."
    ]
    mean, spread = detectors["dhr"].displacement()
    timing = f", and peaks {_signed(mean.value)} s from an apnea's end (SD {tenths(spread.value)})"
    answer.append(
        f"DHR, the paper's choice, has {decimal(f1['dhr'].value)}{timing * (mean.value is not None)}."
    )
    return answer


def _finding_section(rows: list[Row], *, timed: bool) -> Section:
    by_event = ["event_f1", "precision", "recall", "window_f1"]
    table = Table("detection", "Against the reference", rows, ["teacher", *by_event * timed, "minute_f1"])
    text = (
        "The rules are calibrated, and the ECG model is trained, by the federation without the test people."
    )
    if timed:
        text += (
            " An event may match one that is 30 s away, which flatters a guess. Window F1 is stricter: it "
            "compares the labels that a student would get with those from the true events."
        )
    plot = dot_plot(table, ["event_f1", "window_f1"] if timed else ["minute_f1"], "F1 of each teacher", "F1")
    return Section("Finding apneas", text, [plot], [table])


def _timing_section(rows: list[Row]) -> Section:
    keys = ("teacher", "displacement_s", "spread_s")
    table = Table("timing", "Of the matched events", [[c for c in row if c.key in keys] for row in rows])
    text = (
        "Displacement is the time of an indicator's peak minus the apnea's end; for the others, their "
        "event's end minus the true one. Calibration takes the mean away, and the spread remains."
    )
    plots = [
        dot_plot(
            table, ["displacement_s"], "Mean displacement", "Seconds after the end", ("The apnea's end", 0)
        ),
        dot_plot(table, ["spread_s"], "Spread of the displacement", "Standard deviation (s)"),
    ]
    return Section("Timing them", text, plots, [table])


def _signed(seconds: float | None) -> str:
    return tenths(None) if seconds is None else f"{seconds:+z.1f}"


STUDY = Study(lambda _: [Variant("teachers", "Every teacher", _SETTINGS)], _conclude, probe=_detect)
