"""Writing a study's folder."""

from collections.abc import Sequence
from operator import attrgetter
from pathlib import Path

from pydantic import JsonValue

from fedapnea.shared.report.axes import draw_axes
from fedapnea.shared.report.page import write_page
from fedapnea.shared.storage.output import output_folder, write_csv, write_json
from fedapnea.simulation.arms.fold_result import stack
from fedapnea.simulation.config.settings import LEAKING_SPLITS
from fedapnea.simulation.studies import STUDIES
from fedapnea.simulation.studies.framework.design import Conclusion, Findings
from fedapnea.simulation.studies.framework.results import StudyResults, TableResults, VariantResults
from fedapnea.simulation.studies.framework.tables import Table
from fedapnea.simulation.studies.framework.variants import Size

_FILES = {"predictions": "outcome.predictions", "splits": "outcome.splits", "measurements": "measurements"}


def write_study(
    out: Path, name: str, size: Size, findings: Findings, conclusion: Conclusion, skipped: Sequence[str]
) -> StudyResults:
    runs = [finding.results for finding in findings.values()]
    brevity = [f"This was a {size} run. Its models are barely trained, so do not quote its figures."]
    results = StudyResults(
        study=name,
        question=STUDIES[name],
        size=size,
        answer=" ".join(conclusion.answer),
        simulated=any(run.simulated for run in runs),
        notes=[
            *brevity * (size != "full"),
            *skipped,
            *_leak_notes(findings),
            *conclusion.notes,
            # A note on some variants only stays with them.
            *(note for note in runs[0].notes if all(note in run.notes for run in runs)),
        ],
        tables={table.name: _keep(table) for section in conclusion.sections for table in section.tables},
        variants={
            key: VariantResults(label=own.variant.label, results=own.results) for key, own in findings.items()
        },
    )
    with output_folder(out, force=True) as folder:
        write_json(results.model_dump(mode="json"), folder / "results.json")
        _write_report(results, conclusion, folder / "report.html")
        for file, part in _FILES.items():
            rows = stack([attrgetter(part)(own).assign(variant=key) for key, own in findings.items()])
            if len(rows):
                write_csv(rows[["variant", *rows.columns.drop("variant")]], folder / f"{file}.csv")
    return results


def _leak_notes(findings: Findings) -> list[str]:
    splits = {own.results.settings["split"] for own in findings.values()}
    return [
        f"Figures from a split by {split} leak: the same people are trained on and tested. They serve "
        "comparison with a paper, and do not hold for new people."
        for split in LEAKING_SPLITS
        if split in splits
    ]


def _keep(table: Table) -> TableResults:
    cells = [[" ".join(cell.text()).strip() for cell in row] for row in table.shown]
    header = [cell.heading for cell in table.shown[0]]
    return TableResults(title=table.title, rows=table.rows, shown=[header, *cells])


def _write_report(results: StudyResults, conclusion: Conclusion, path: Path) -> None:
    settings = [variant.results.settings for variant in results.variants.values()]
    common: dict[str, JsonValue] = {
        key: value for key, value in settings[0].items() if all(own[key] == value for own in settings)
    }
    write_page(
        path,
        __package__,
        "study.html",
        simulated=results.simulated,
        results=results,
        conclusion=conclusion,
        first=next(iter(results.variants.values())).results,
        common=common,
        draw=lambda plot: draw_axes(plot.draw, height_in=plot.height_in, simulated=results.simulated),
    )
