"""One site of five flips its labels or scales its updates. Which strategies carry on?"""

from collections.abc import Callable, Mapping

from shared.report.numbers import Format, percent, signed_points
from simulation.comparison.results import Estimate
from simulation.studies.framework.design import (
    Brief,
    Conclusion,
    Finding,
    Findings,
    Flags,
    Section,
    Study,
    Variant,
)
from simulation.studies.framework.exhibits import Column, Row, Table, dot_plot

_STRATEGIES = {"fedadam": "FedAdam", "fedavg": "FedAvg", "median": "Median", "trimmed-mean": "Trimmed mean"}
_FAULTS = {"clean": "No fault", "flip": "Flipped labels", "scale": "Scaled updates"}
_BASELINE = "fedadam-clean"


def _flags(brief: Brief) -> Flags:
    return {"arms": ["federated"], "tasks": ["ecg"], "sites": brief.pick(full=5, quick=5, tiny=3)}


def _variants(brief: Brief) -> list[Variant]:
    return [
        Variant(
            f"{strategy}-{fault}",
            f"{_STRATEGIES[strategy]}, {_FAULTS[fault].lower()}",
            {"strategy": strategy} | ({} if fault == "clean" else {"faulty_sites": 1, "fault": fault}),
        )
        for strategy in brief.pick(full=[*_STRATEGIES], quick=["fedadam", "median"], tiny=["median"])
        for fault in _FAULTS
    ]


def _conclude(findings: Findings) -> Conclusion:
    first, baseline = next(iter(findings.values())).results, findings.get(_BASELINE)
    tested = first.tasks["ecg"]
    grid = {
        strategy: own
        for strategy in _STRATEGIES
        if (
            own := {fault: findings[name] for fault in _FAULTS if (name := f"{strategy}-{fault}") in findings}
        )
    }
    faults = [fault for fault in _FAULTS if any(fault in own for own in grid.values())]

    def tabulate(name: str, title: str, figure: Callable[[Finding], Estimate], write: Format) -> Table:
        columns = [Column("strategy", "Strategy"), *(Column(key, _FAULTS[key], write) for key in faults)]
        rows: list[Row] = [
            {
                "strategy": _STRATEGIES[strategy],
                **{key: figure(own[key]) if key in own else None for key in faults},
            }
            for strategy, own in grid.items()
        ]
        return Table(name, title, columns, rows)

    tables = [tabulate("accuracy", "Minutes called correctly", lambda own: own.scores().accuracy, percent)]
    guide = f"Always {tested.one_class.call}", tested.one_class.accuracy.value
    plots = [dot_plot(tables[0], faults, "Accuracy", "Minutes called correctly", guide)]
    if baseline:
        title = "Against FedAdam with no fault"
        tables.append(
            tabulate("change", f"{title}, in points", lambda own: own.minus(baseline).accuracy, signed_points)
        )
        plots.append(dot_plot(tables[1], faults, title, "Change in accuracy (points)", ("No change", 0)))

    people = f"{tested.people:,} {'simulated ' * tested.simulated}test people"
    lowest = "; ".join(_worst(strategy, own) for strategy, own in grid.items())
    answer = [f"With {first.settings['sites']} sites and on {people}, accuracy at its worst is {lowest}."]
    if baseline:
        answer.append(f"With no fault, FedAdam reaches {percent(baseline.scores().accuracy.value)}.")
    text = (
        "One site either has apnea and normal swapped in its labels, or multiplies each of its updates by "
        f"{first.settings['fault_scale']:g}. FedAdam and FedAvg take a mean of the updates. The median and "
        "the trimmed mean are FedAdam with an average that drops the extremes."
    )
    return Conclusion(
        answer,
        [Section("Each strategy under each fault", text, plots, tables)],
        ["These faults are blunt. A site that crafts its updates to pass for the others' can do more harm."],
    )


def _worst(strategy: str, by_fault: Mapping[str, Finding]) -> str:
    accuracy, fault = min((own.scores().accuracy.value or 0, fault) for fault, own in by_fault.items())
    name = _STRATEGIES[strategy] if strategy.startswith("fed") else f"the {_STRATEGIES[strategy].lower()}"
    return f"{percent(accuracy)} for {name} ({_FAULTS[fault].lower()})"


STUDY = Study(_variants, _conclude, _flags)
