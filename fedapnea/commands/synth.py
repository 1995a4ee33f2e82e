"""`fedapnea synth`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from fedapnea.options import Config, Force, Json, Seed
from fedapnea.terminal import print_json, show_progress


def synth(
    out: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.")],
    subjects: Annotated[
        int | None, typer.Option(help="How many people. Default: 16, or all of --rhythm-from.")
    ] = None,
    minutes: Annotated[
        int | None, typer.Option(help="The length of a night, up to 720. Default: 40, or the real night's.")
    ] = None,
    protocol: Annotated[
        str, typer.Option(metavar="NAME", help="sleep; the paper's v1 or v2; or breath-hold, which has both.")
    ] = "sleep",
    bed: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="load-cells (12 channels), piezo-film (1), pneumatic-mat (4) or mixed."
        ),
    ] = "load-cells",
    ecg_fs: Annotated[int, typer.Option(metavar="HZ", help="The ECG's rate, 100 to 1000.")] = 250,
    bcg_fs: Annotated[
        int | None, typer.Option(metavar="HZ", help="The BCG's rate, 50 to 1000. Default: the bed's own.")
    ] = None,
    rhythm_from: Annotated[
        Path | None, typer.Option(metavar="DATA", help="Take beat times and references from real nights.")
    ] = None,
    heartbeat_only: Annotated[
        bool, typer.Option("--heartbeat-only", help="Leave the timing of beats as the only sign of apnea.")
    ] = False,
    artefacts: Annotated[
        str,
        typer.Option(
            metavar="NAMES",
            help="A harder bed: all, or any of postures,movement,clipping,dropouts.",
            show_default=False,
        ),
    ] = "",
    separate_files: Annotated[
        bool, typer.Option("--separate-files", help="Give the bed a file and a clock of its own.")
    ] = False,
    max_offset_s: Annotated[
        float | None,
        typer.Option(metavar="S", help="How wrong the bed's stated start may be. Default: 43200 (12 hours)."),
    ] = None,
    max_drift_ppm: Annotated[
        float | None, typer.Option(metavar="PPM", help="How fast or slow its clock may run. Default: 100.")
    ] = None,
    max_stagger_s: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            help="How much earlier or later it really starts and stops. Default: 2% of the night.",
        ),
    ] = None,
    restarts: Annotated[
        int | None,
        typer.Option(help="How often in a night its logger loses 3 to 180 s, unmarked. Default: 0."),
    ] = None,
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Write a simulated cohort of paired ECG and BCG, as EDF files.

    \b
    Examples:
      fedapnea synth cohort --subjects 24 --minutes 60 --bed mixed
      fedapnea synth hearts --rhythm-from data/apnea-ecg --bed pneumatic-mat
      fedapnea synth pairs --artefacts all --separate-files --max-drift-ppm 200 --restarts 1
    """
    from fedapnea.simulation import synthetic

    with show_progress() as progress:
        nights = synthetic.synth(
            out,
            subjects=subjects,
            minutes=minutes,
            seed=seed,
            protocol=protocol,
            bed=bed,
            ecg_fs=ecg_fs,
            bcg_fs=bcg_fs,
            rhythm_from=rhythm_from,
            heartbeat_only=heartbeat_only,
            artefacts=artefacts,
            separate_files=separate_files,
            max_offset_s=max_offset_s,
            max_drift_ppm=max_drift_ppm,
            max_stagger_s=max_stagger_s,
            restarts=restarts,
            force=force,
            progress=progress,
        )
    if as_json:
        print_json(
            {"out": str(out), "simulated": True, "records": json.loads(nights.to_json(orient="records"))}
        )
    else:
        typer.echo(
            f"Wrote a simulated cohort to {out}. People: {nights.subject.nunique()}, nights: {len(nights)}, "
            f"minutes: {nights.minutes.sum():,}, minutes with apnea: {nights.apnea_minutes.sum():,}."
        )
