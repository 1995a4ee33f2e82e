"""`fedapnea train`"""

from pathlib import Path
from typing import Annotated

import typer

from fedapnea.options import (
    AddedShare,
    Augment,
    Balance,
    Baskets,
    Bcg,
    BcgModel,
    BeatDetector,
    Cache,
    Config,
    DcganSteps,
    Device,
    Ecg,
    EcgModel,
    Epochs,
    Force,
    Fs,
    Init,
    Json,
    LearningRate,
    Modes,
    Out,
    Rr,
    Seed,
    Stride,
    Tasks,
    Teacher,
    Tensorboard,
    flag,
    split_modes,
    split_names,
)
from fedapnea.plugin_options import Plugin
from fedapnea.terminal import print_json, show_progress


def train(
    context: typer.Context,
    data: Annotated[list[Path], typer.Argument(metavar="DATA...")],
    out: Out,
    init: Init = None,
    tasks: Tasks = "ecg,bcg",
    teacher: Teacher = None,
    ecg_model: EcgModel = None,
    bcg_model: BcgModel = None,
    rounds: Annotated[int | None, flag("N", "Default: 300, or 30 where data is scarce.")] = None,
    epochs: Epochs = None,
    learning_rate: LearningRate = None,
    ahi_folds: Annotated[
        int,
        typer.Option(
            metavar="N", help="With ten clinical AHIs: more models, on which the AHI is fitted. 0 for none."
        ),
    ] = 3,
    tensorboard: Tensorboard = None,
    modes: Modes = None,
    balance: Balance = None,
    added_share: AddedShare = None,
    dcgan_steps: DcganSteps = None,
    augment: Augment = None,
    stride: Stride = None,
    baskets: Baskets = None,
    seed: Seed = 0,
    device: Device = "auto",
    cache: Cache = None,
    plugin: Plugin = None,
    ecg: Ecg = None,
    bcg: Bcg = None,
    fs: Fs = None,
    rr: Rr = None,
    beat_detector: BeatDetector = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Train on everybody in DATA, with no comparison, and keep the models.

    \b
    Examples:
      fedapnea train data/apnea-ecg data/ucddb --out runs/mine
      fedapnea train data/our-lab --init shipped --out runs/tuned
    """
    from fedapnea.api import training
    from fedapnea.api.arguments import TrainingFlags

    settings = {
        name: value for name, value in context.params.items() if name in TrainingFlags.__annotations__
    }
    settings |= {"tasks": split_names(tasks.lower()), "modes": split_modes(modes)}
    with show_progress() as progress:
        finished = training.train(
            data,
            out,
            init=init,
            ahi_folds=ahi_folds,
            tensorboard=tensorboard,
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
    results = finished.results
    if as_json:
        print_json(results.model_dump(mode="json"))
        return
    files = "\n".join(f"Model: {path}" for path in finished.models.values())
    for paragraph in (*results.notes, f"{files}\nReport: {out / 'report.html'}", results.answer):
        typer.echo(f"\n{paragraph}")
