"""`fedapnea study`"""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fedapnea.options import Bcg, BeatDetector, Cache, Config, Ecg, Fs, Json, Rr, Seed, flag, split_names
from fedapnea.plugin_options import Plugin
from fedapnea.shared.core.errors import InputError
from fedapnea.simulation.studies import STUDIES
from fedapnea.terminal import print_json, print_table, show_progress

_setting = partial(flag, panel="As in simulate, where the study does not vary it")


def study(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(metavar="NAME", help=", ".join(STUDIES) + ".")] = None,
    data: Annotated[list[Path] | None, typer.Argument(metavar="DATA...")] = None,
    out: Annotated[Path | None, flag("DIR", "The folder to write, or of the study to resume.")] = None,
    list_them: Annotated[bool, typer.Option("--list", help="Name the studies and their questions.")] = False,
    quick: Annotated[bool, typer.Option("--quick", help="A run of a minute or two: --size quick.")] = False,
    size: Annotated[str | None, flag("NAME", "full, quick, or tiny for a test. Default: full.")] = None,
    only: Annotated[str | None, flag("NAME,...", "Run only these of the study's variants.")] = None,
    sites: Annotated[int | None, _setting("N", "How many hospitals.")] = None,
    partition: Annotated[str | None, _setting("NAME", "Who goes where: iid, severity or dataset.")] = None,
    folds: Annotated[int | None, _setting("N", "Cross-validate by person.")] = None,
    split: Annotated[str | None, _setting("official", "Test on Apnea-ECG's x records instead.")] = None,
    test: Annotated[list[Path] | None, _setting("DATA", "Test on this folder instead.")] = None,
    repeats: Annotated[int | None, _setting("N", "Run with this many seeds, from --seed up.")] = None,
    ecg_model: Annotated[str | None, _setting("NAME", "The ECG model.")] = None,
    rounds: Annotated[int | None, _setting("N", "Rounds of training.")] = None,
    epochs: Annotated[float | None, _setting("E", "Epochs in a round.")] = None,
    device: Annotated[str | None, _setting("NAME", "auto, cuda, mps or cpu.")] = None,
    deadline: Annotated[float | None, _setting("S", "Seconds a site may take to answer.")] = None,
    seed: Seed = 0,
    cache: Cache = None,
    plugin: Plugin = None,
    ecg: Ecg = None,
    bcg: Bcg = None,
    fs: Fs = None,
    rr: Rr = None,
    beat_detector: BeatDetector = None,
    force: Annotated[
        bool, typer.Option("--force", help="Start afresh, and replace an existing result.")
    ] = False,
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Run one experiment, made of several simulations. If it is stopped, the same command resumes it.

    \b
    Examples:
      fedapnea study --list
      fedapnea study privacy data/apnea-ecg --out runs/privacy
    """
    if list_them:
        _print_studies(as_json=as_json)
        return
    if not (name and data and out):
        raise InputError(
            "Name a study, its data and a folder to write, as in: fedapnea study privacy DATA --out DIR. "
            f"The studies are: {', '.join(STUDIES)}."
        )
    if quick and size not in (None, "quick"):
        raise InputError(f"--quick and --size {size} each say how large the study is. Give one of them.")
    from fedapnea.api import simulation
    from fedapnea.simulation.config.settings import SimulationSettings

    settings = {key: value for key, value in context.params.items() if key in SimulationSettings.model_fields}

    with show_progress() as progress:
        results = simulation.study(
            name,
            data,
            out,
            size="quick" if quick else size or "full",
            only=split_names(only),
            test=test or (),
            ecg=ecg,
            bcg=split_names(bcg),
            fs=fs,
            rr=rr,
            beat_detector=beat_detector,
            cache=cache,
            force=force,
            progress=progress,
            **settings,
        )
    if as_json:
        print_json(results.model_dump(mode="json"))
        return
    for paragraph in (*results.notes, f"Report: {out / 'report.html'}", results.answer):
        typer.echo(f"\n{paragraph}")
    for table in results.tables.values():
        typer.echo(f"\n{table.title}{' (simulated)' * results.simulated}")
        print_table(table.shown[0], table.shown[1:])


def _print_studies(*, as_json: bool) -> None:
    if as_json:
        print_json({"studies": [{"name": name, "question": asks} for name, asks in STUDIES.items()]})
    else:
        print_table(["Study", "Question"], list(STUDIES.items()))
