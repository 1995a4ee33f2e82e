"""`fedapnea score`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

import typer

from fedapnea.flags import ChannelFlags
from fedapnea.options import Config, Force, Json, ModelPlugin, Out, Workers, takes_flags
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.output import check_output_folder, output_folder
from fedapnea.terminal import print_json, print_table, show_progress, warn

if TYPE_CHECKING:
    from fedapnea.client.scoring.summary import NightSummary

_HEADER = ("Record", "AHI", "Interval", "Severity", "P(AHI >= 15)", "Usable minutes", "Events", "Read from")


@takes_flags()
def score(
    path: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Recordings, or folders of them.")],
    out: Out,
    model: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An ECG or BCG model. By default, the ECG model that is shipped."),
    ] = None,
    plugin: ModelPlugin = None,
    workers: Workers = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
    **flags: Unpack[ChannelFlags],
) -> None:
    """Find the apneas of a night, and estimate its apnea-hypopnea index (AHI).

    A night is an ECG, beat times or a bed sensor (BCG). With both a heart and a bed, the two results are
    shown side by side. Scoring from a bed has not been validated against a sleep study.

    Writes nights.csv, minutes.csv, events.csv, summary.json, EDF+ annotations and report.html. A night that
    cannot be scored does not stop the others, but makes the exit code 2.

    \b
    Examples:
      fedapnea score night.edf --out result
      fedapnea score night_BCG.csv --out result
    """
    from fedapnea.api.arguments import as_channels
    from fedapnea.client.scoring.listing import find_nights

    check_output_folder(out, force=force)
    channels = as_channels(**flags)
    entries = find_nights(path, channels, out)

    from fedapnea.client.scoring import score_files
    from fedapnea.client.scoring.caveats import NORMAL_CAVEAT, NOT_VALIDATED, merge_caveats
    from fedapnea.client.scoring.model import load_model

    with output_folder(out, force=force) as staging, show_progress() as progress:
        summary = score_files.score_folder(entries, staging, load_model(model), channels, progress, workers)

    if as_json:
        print_json({**summary.to_json(), "out": str(out)})
    else:
        results = [result for night in summary.records for result in _results(night)]
        print_table(_HEADER, [_row(name, result) for name, result in results])
        typer.echo(f"\n{score_files.PROVENANCE}")
        of_results = (NOT_VALIDATED, NORMAL_CAVEAT)  # These belong with the table, wherever that is sent.
        for text in of_results:
            if any(text in result.warnings for _, result in results):
                typer.echo(text)
        typer.echo(f"Open {out / 'report.html'}")
        for line in merge_caveats(named for named in summary.caveats if named[1].text not in of_results):
            warn(line)
    if summary.errors:
        heading = f"{len(summary.errors)} of {len(entries)} recordings could not be scored."
        raise InputError("\n".join([heading, *summary.errors]))


def _results(night: NightSummary) -> list[tuple[str, NightSummary]]:
    return [(night.record, night), *([(f"{night.record}, bed", night.bed)] if night.bed else [])]


def _row(name: str, night: NightSummary) -> tuple[str, ...]:
    return (
        name + " (simulated)" * night.simulated,
        "withheld" if night.ahi is None else f"{night.ahi:.1f}",
        "-" if night.ahi_low is None else f"{night.ahi_low:.1f} to {night.ahi_high:.1f}",
        night.severity or "-",
        "-" if night.ahi_at_least_15 is None else f"{night.ahi_at_least_15:.2f}",
        f"{night.usable_minutes:,} of {night.minutes:,}",
        f"{night.events:,}",
        night.source,
    )
