"""`fedapnea synth`"""

import json
from functools import partial
from pathlib import Path
from typing import Annotated, TypedDict, Unpack

import typer

from fedapnea.flags import Flag, Group
from fedapnea.options import Config, Force, Json, Seed, takes_flags
from fedapnea.terminal import print_json, show_progress

_sensors = partial(Flag, group=Group.SENSORS)
_clock = partial(Flag, group=Group.CLOCK)
_BEDS = "load-cells (12 channels), piezo-film (1), pneumatic-mat (4) or mixed."
_PROTOCOLS = "sleep; the breath-hold protocols v1 or v2; or breath-hold, which has both."
_ARTEFACTS = "A harder bed: all, or any of postures,movement,clipping,dropouts."


class _Flags(TypedDict, total=False):
    subjects: Annotated[int | None, Flag("N", "How many people.", "16, or all of --rhythm-from")]
    minutes: Annotated[int | None, Flag("N", "The length of a night, up to 720.", "40, or the real night's")]
    protocol: Annotated[str, Flag("NAME", _PROTOCOLS, "sleep", value="sleep")]
    rhythm_from: Annotated[Path | None, Flag("DATA", "Take beat times and references from real nights.")]
    bed: Annotated[str, _sensors("NAME", _BEDS, "load-cells", value="load-cells")]
    ecg_fs: Annotated[int, _sensors("HZ", "The ECG's rate, 100 to 1000.", "250", value=250)]
    bcg_fs: Annotated[int | None, _sensors("HZ", "The BCG's rate, 50 to 1000.", "the bed's own")]
    heartbeat_only: Annotated[bool, _sensors("", "Leave the timing of beats as the only sign of apnea.")]
    artefacts: Annotated[str, _sensors("NAME,...", _ARTEFACTS, "none", value="")]
    separate_files: Annotated[bool, _clock("", "Give the bed a file and a clock of its own.")]
    max_offset_s: Annotated[
        float | None, _clock("S", "How wrong its stated start may be.", "43200 (12 hours)")
    ]
    max_drift_ppm: Annotated[float | None, _clock("PPM", "How fast or slow its clock may run.", "100")]
    max_stagger_s: Annotated[
        float | None, _clock("S", "How much earlier or later it really starts and stops.", "2% of the night")
    ]
    restarts: Annotated[
        int | None, _clock("N", "How often in a night its logger loses 3 to 180 s, unmarked.", "0")
    ]


@takes_flags(
    first=("subjects", "minutes", "bed", "protocol", "rhythm_from", "separate_files", "seed", "force")
)
def synth(
    out: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.")],
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
    **flags: Unpack[_Flags],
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
        nights = synthetic.synth(out, seed=seed, force=force, progress=progress, **flags)
    if as_json:
        print_json(
            {"out": str(out), "simulated": True, "records": json.loads(nights.to_json(orient="records"))}
        )
    else:
        typer.echo(
            f"Wrote a simulated cohort to {out}. People: {nights.subject.nunique()}, nights: {len(nights)}, "
            f"minutes: {nights.minutes.sum():,}, minutes with apnea: {nights.apnea_minutes.sum():,}."
        )
