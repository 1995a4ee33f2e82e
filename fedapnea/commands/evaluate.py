"""`fedapnea evaluate`"""

from pathlib import Path
from typing import Annotated

import typer

from fedapnea.options import Bcg, BeatDetector, Config, Ecg, Force, Fs, Json, Out, Rr, flag, split_names
from fedapnea.plugin_options import ModelPlugin
from fedapnea.shared.core.errors import InputError
from fedapnea.terminal import print_json, print_table, show_progress


def evaluate(
    data: Annotated[list[Path], typer.Argument(metavar="DATA...")],
    out: Out,
    model: Annotated[str | None, flag("FILE", "The model to test. Default: the shipped ECG model.")] = None,
    plugin: ModelPlugin = None,
    ecg: Ecg = None,
    bcg: Bcg = None,
    fs: Fs = None,
    rr: Rr = None,
    beat_detector: BeatDetector = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Test a model on the labelled nights in DATA: minutes, events, calibration and AHI.

    People whom the model has seen are marked. A night that cannot be scored does not stop the others, but
    makes the exit code 2.

    \b
    Examples:
      fedapnea evaluate data/our-lab --out runs/shipped-here
      fedapnea evaluate data/other-lab --model runs/mine/models/ecg.safetensors --out runs/test
    """
    from fedapnea.api import evaluation
    from fedapnea.simulation.evaluation.summary import summary_table

    with show_progress() as progress:
        results = evaluation.evaluate(
            data,
            out,
            model=model,
            ecg=ecg,
            bcg=split_names(bcg),
            fs=fs,
            rr=rr,
            beat_detector=beat_detector,
            force=force,
            progress=progress,
        ).results
    if as_json:
        print_json(results.model_dump(mode="json"))
    else:
        for paragraph in (*results.notes, f"Report: {out / 'report.html'}", results.answer):
            typer.echo(f"\n{paragraph}")
        typer.echo()
        print_table(*summary_table(results))
    if results.errors:
        raise InputError("\n".join(["These recordings are not in the figures:", *results.errors]))
