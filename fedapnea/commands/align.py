"""`fedapnea align`."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, Unpack

import typer

from fedapnea.flags import ChannelFlags
from fedapnea.options import Config, Force, Json, Plugin, Workers, takes_flags
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.output import output_folder
from fedapnea.terminal import print_json, print_table, show_progress, warn

_HEADER = ("Record", "Clock from", "Offset, s", "Drift, ppm", "Jumps", "Usable", "Agreement")
_LEGEND = (
    "Usable: the 10 s windows in which the bed's heartbeats can be trusted. "
    "Agreement: those of them within 5 bpm of the heart recording."
)


@takes_flags()
def align(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="Either file of a pair, or a folder.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the table, and a picture of each night.")
    ] = None,
    plugin: Plugin = None,
    workers: Workers = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
    **flags: Unpack[ChannelFlags],
) -> None:
    """Put each bed recording on its ECG's clock, and say how well their heart rates agree.

    NAME_BCG beside NAME, NAME_ECG or NAME_RR is one night. Training aligns by itself; this shows the result.
    A pair that does not match is reported with its reason. The exit code is 2 if a file cannot be read.

    \b
    Example:
      fedapnea align recordings --out alignment
    """
    from fedapnea.api.arguments import as_channels
    from fedapnea.client.alignment.align_files import align_folder
    from fedapnea.client.io import find_recordings

    channels = as_channels(**flags)
    entries = find_recordings(path, channels)
    with output_folder(out, force=force) if out else nullcontext() as staging, show_progress() as progress:
        aligned = align_folder(entries, channels, staging, progress, workers)

    if as_json:
        print_json({**aligned.to_json(), "out": out and str(out)})
    else:
        print_table(_HEADER, [_row(night) for night in aligned.records])
        typer.echo(f"\n{_LEGEND}")
        if out:
            typer.echo(f"Wrote alignment.csv, alignment.json and pictures to {out}")
        for night in aligned.records:
            if night["reason"]:
                warn(f"{night['record']}: {night['reason']}")
    if aligned.errors:
        heading = f"{len(aligned.errors)} of {len(entries)} recordings could not be read."
        raise InputError("\n".join([heading, *aligned.errors]))


def _row(night: Mapping[str, Any]) -> tuple[str, ...]:
    name = night["record"] + " (simulated)" * night["simulated"]
    if not night["aligned"]:
        return (name, "not aligned", "", "", "", "", "")
    shares = ("" if night[key] is None else f"{night[key]:.0%}" for key in ("usable_share", "agreement"))
    clock = (f"{night['offset_s']:,.1f}", f"{night['drift_ppm']:,.0f}", str(night["jumps"]))
    return (name, night["method"], *clock, *shares)
