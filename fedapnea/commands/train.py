"""`fedapnea train`"""

from typing import Annotated, Unpack

import typer

from fedapnea.flags import ChannelFlags, Group, TrainingFlags
from fedapnea.options import (
    Cache,
    Config,
    Data,
    Force,
    Init,
    Json,
    Out,
    Plugin,
    Tensorboard,
    option,
    takes_flags,
)
from fedapnea.terminal import print_json, show_progress

_AHI_FOLDS = "With ten clinical AHIs: more models, on which the AHI is fitted. 0 for none. Default: 3."


class _Flags(TrainingFlags, ChannelFlags, total=False):
    pass


@takes_flags(
    first=("out", "init", "tasks", "rounds", "epochs", "learning_rate", "ahi_folds", "device", "force"),
    defaults={"rounds": "300, or 30 where data is scarce"},
)
def train(
    data: Data,
    out: Out,
    init: Init = None,
    ahi_folds: Annotated[int, option("N", _AHI_FOLDS, Group.TRAINING)] = 3,
    tensorboard: Tensorboard = None,
    cache: Cache = None,
    plugin: Plugin = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
    **flags: Unpack[_Flags],
) -> None:
    """Train on everybody in DATA, with no comparison, and keep the models.

    Writes models/ecg.safetensors, models/bcg.safetensors where there are bed sensors, and report.html.

    \b
    Examples:
      fedapnea train data/apnea-ecg data/ucddb --out runs/mine
      fedapnea train data/our-lab --init shipped --out runs/tuned
    """
    from fedapnea.simulation.engine.fork_server import starting_early

    with starting_early(), show_progress() as progress:
        from fedapnea.api import training

        finished = training.train(
            data,
            out,
            init=init,
            ahi_folds=ahi_folds,
            tensorboard=tensorboard,
            cache=cache,
            force=force,
            progress=progress,
            **flags,
        )
    results = finished.results
    if as_json:
        print_json(results.model_dump(mode="json"))
        return
    files = "\n".join(f"Model: {path}" for path in finished.models.values())
    for paragraph in (*results.notes, f"{files}\nReport: {out / 'report.html'}", results.answer):
        typer.echo(f"\n{paragraph}")
