"""One site of five flips its labels or scales its updates. Which strategies carry on?"""

from collections.abc import Callable, Mapping

from fedapnea.shared.core.numbers import Format, percent, signed_points
from fedapnea.shared.training.loop import PLAIN_REACH
from fedapnea.simulation.comparison.results import Estimate
from fedapnea.simulation.studies.framework.design import Conclusion, Finding, Findings, Section, Study
from fedapnea.simulation.studies.framework.tables import (
    ACCURACY,
    Table,
    TableCell,
    dot_plot,
)
from fedapnea.simulation.studies.framework.variants import Flags, StudyContext, Variant

_STRATEGIES = {
    "fedadam": "FedAdam",
    "fedavg": "FedAvg",
    "median": "Median",
    "trimmed-mean": "Trimmed mean",
    "multi-krum": "Multi-Krum",
    "capped": "Capped FedAdam",
}
_CAPPED = {"strategy": "fedadam", "max_update_norm": PLAIN_REACH}  # No sound site's steps reach further.
_FAULTS = {"clean": "No fault", "flip": "Flipped labels", "scale": "Scaled updates"}
_BASELINE = "fedadam-clean"

_Grid = Mapping[str, Mapping[str, Finding]]
"""By the strategy's label, then by fault."""


def _flags(context: StudyContext) -> Flags:
    return {"arms": ["federated"], "tasks": ["ecg"], "sites": context.pick(full=5, quick=5, tiny=3)}


def _variants(context: StudyContext) -> list[Variant]:
    chosen = context.pick(full=[*_STRATEGIES], quick=["fedadam", "multi-krum"], tiny=["median"])
    return [_variant(strategy, fault) for strategy in chosen for fault in _FAULTS]


def _variant(strategy: str, fault: str) -> Variant:
    defence: Flags = _CAPPED if strategy == "capped" else {"strategy": strategy}
    harm: Flags = {} if fault == "clean" else {"faulty_sites": 1, "fault": fault}
    label = f"{_STRATEGIES[strategy]}, {_FAULTS[fault].lower()}"
    return Variant(f"{strategy}-{fault}", label, {**defence, **harm})


def _conclude(findings: Findings) -> Conclusion:
    first, baseline, grid = next(iter(findings.values())), findings.get(_BASELINE), _arrange(findings)
    faults = [fault for fault in _FAULTS if any(fault in own for own in grid.values())]

    def tabulate(name: str, title: str, figure: Callable[[Finding], Estimate], write: Format) -> Table:
        rows = [
            [TableCell("strategy", "Strategy", strategy)]
            + [
                TableCell(key, _FAULTS[key], figure(own[key]) if key in own else None, write)
                for key in faults
            ]
            for strategy, own in grid.items()
        ]
        return Table(name, title, rows)

    tables = [tabulate("accuracy", ACCURACY, lambda own: own.scores().accuracy, percent)]
    plots = [dot_plot(tables[0], faults, "Accuracy", guide=first.one_class())]
    if baseline:
        title = "Against FedAdam with no fault"
        tables.append(
            tabulate("change", f"{title}, in points", lambda own: own.minus(baseline).accuracy, signed_points)
        )
        plots.append(dot_plot(tables[1], faults, title, "Change in accuracy (points)", ("No change", 0)))
    text = (
        "One site either has apnea and normal swapped in its labels, or multiplies each of its updates by "
        f"{first.results.settings['fault_scale']:g}. FedAdam and FedAvg take a mean of the updates. The rest "
        "are FedAdam with a defence: the median and the trimmed mean drop each weight's extremes, Multi-Krum "
        "drops the site furthest from the others, and the cap shortens an update to a sound site's longest."
    )
    return Conclusion(
        _answer(grid, first, baseline),
        [Section("Each strategy under each fault", text, plots, tables)],
        ["These faults are blunt. A site that crafts its updates to pass for the others' can do more harm."],
    )


def _arrange(findings: Findings) -> _Grid:
    grid: dict[str, dict[str, Finding]] = {}
    for name, finding in findings.items():
        strategy, _, fault = name.rpartition("-")
        grid.setdefault(_STRATEGIES[strategy], {})[fault] = finding
    return grid


def _answer(grid: _Grid, first: Finding, baseline: Finding | None) -> list[str]:
    """A strategy is as good as its worst case. With `--only`, those that met the most faults are ranked."""
    met = {strategy: len(own.keys() - {"clean"}) for strategy, own in grid.items()}
    worst = {
        strategy: min(finding.scores().accuracy.value or 0 for finding in own.values())
        for strategy, own in grid.items()
        if met[strategy] == max(met.values())
    }
    best, *others = sorted(worst, key=worst.__getitem__, reverse=True)
    answer = [
        f"With {'one' if met[best] else 'no'} faulty site of {first.results.settings['sites']}, {best} "
        + "holds up best and " * bool(others)
        + f"classifies at least {percent(worst[best])} of {first.tested()}'s minutes correctly"
        + (f", against {percent(baseline.scores().accuracy.value)} in a clean run" if baseline else "")
        + "."
    ]
    if others:
        answer.append(f"The others at their worst: {', '.join(f'{o} {percent(worst[o])}' for o in others)}.")
    return answer


STUDY = Study(_variants, _conclude, _flags)
