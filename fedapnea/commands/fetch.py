"""`fedapnea fetch`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from fedapnea.options import Config, Force, Json
from fedapnea.terminal import print_json, show_progress


def fetch(
    name: Annotated[str, typer.Argument(metavar="NAME", help="apnea-ecg, slpdb, ucddb or mitdb.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to fill.")],
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="A mirror's folder that holds SHA256SUMS.txt."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Download apnea-ecg, slpdb, ucddb or mitdb from PhysioNet.

    Every file is checked against its published checksum. Run it again to carry on after an interruption.

    \b
    Example:
      fedapnea fetch apnea-ecg data/apnea-ecg
    """
    from fedapnea.simulation.datasets.fetch import LICENCE, SOURCES, fetch_dataset

    with show_progress() as progress:
        files = fetch_dataset(name, folder, url=url, force=force, progress=progress)
    credit = f"{SOURCES[name].credit}; PhysioNet (Goldberger et al., 2000). {LICENCE}."
    if as_json:
        print_json({"dataset": name, "folder": str(folder), "credit": credit, "files": [*map(asdict, files)]})
        return
    megabytes = sum(file.size_bytes for file in files) / 1e6
    downloaded = sum(file.downloaded for file in files)
    typer.echo(f"{folder} holds {len(files)} checked files ({megabytes:,.1f} MB), {downloaded} of them new.")
    typer.echo(f"Credit: {credit}")
