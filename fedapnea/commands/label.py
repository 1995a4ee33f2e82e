"""`fedapnea label`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

import typer

from fedapnea.flags import ChannelFlags
from fedapnea.options import Config, Force, Json, Out, Plugin, Workers, option, takes_flags
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.output import output_folder
from fedapnea.terminal import print_json, print_table, show_progress, warn

if TYPE_CHECKING:
    from fedapnea.client.labels.label_files import NightLabelSummary

_HEADER = ("Record", "Events", "Windows", "Apnea windows", "Left out")


@takes_flags()
def label(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A recording, or a folder of them.")],
    out: Out,
    stride: Annotated[
        int, typer.Option(metavar="S", min=1, max=3600, help="Seconds from one 30 s window to the next.")
    ] = 15,
    baskets: Annotated[
        int, typer.Option(metavar="N", min=2, max=100, help="Classes to cut the UDF's integral into.")
    ] = 2,
    calibrate_on: Annotated[
        Path | None, option("DATA", "Fit the rules to these scored nights first.")
    ] = None,
    model: Annotated[str | None, option("FILE", "An ECG model, or `shipped`. Default: the rules.")] = None,
    plugin: Plugin = None,
    workers: Workers = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
    **flags: Unpack[ChannelFlags],
) -> None:
    """Find apneas in the heartbeats, and turn them into labels for a bed sensor's windows.

    The teacher is a set of rules or an ECG model, and the UDF makes the labels. Writes events.csv,
    windows.csv, labels.json and a picture of each night. A recording that cannot be labelled does not stop
    the others, but makes the exit code 2.

    \b
    Example:
      fedapnea label night.edf --model shipped --out labels
    """
    from fedapnea.api.arguments import as_channels
    from fedapnea.api.labels import open_labelling_model
    from fedapnea.client.io import find_recordings
    from fedapnea.client.labels import label_files
    from fedapnea.client.labels.label_night import Labelling
    from fedapnea.shared.protocol.rules import RuleSettings

    if model and calibrate_on:
        raise InputError("--calibrate-on fits the rules, and --model replaces them. Give one of the two.")
    teacher = open_labelling_model(model) if model else None
    channels = as_channels(**flags)
    entries = find_recordings(path, channels)
    with output_folder(out, force=force) as staging, show_progress() as progress:
        rules = label_files.calibrate_on(calibrate_on, channels, progress) if calibrate_on else RuleSettings()
        labelling = Labelling(rules, stride_s=float(stride), baskets=baskets, model=teacher)
        summary = label_files.label_folder(entries, staging, labelling, channels, progress, workers)

    if as_json:
        print_json({**summary.to_json(), "out": str(out)})
    else:
        print_table(_HEADER, [_row(night) for night in summary.records])
        typer.echo(
            f"\n{summary.provenance}\nWrote events.csv, windows.csv, labels.json and pictures to {out}"
        )
        for night in summary.records:
            for warning in night.warnings:
                warn(f"{night.record}: {warning}")
    if summary.errors:
        heading = f"{len(summary.errors)} of {len(entries)} recordings could not be labelled."
        raise InputError("\n".join([heading, *summary.errors]))


def _row(night: NightLabelSummary) -> tuple[str, ...]:
    counts = (night.events, night.windows, night.apnea_windows, night.left_out_windows)
    return (night.record + " (simulated)" * night.simulated, *(f"{count:,}" for count in counts))
