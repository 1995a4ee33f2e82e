"""The commands that train and test across the connected sites."""

from pathlib import Path
from typing import Annotated, Unpack

import typer

from fedapnea.commands.server.administration import Folder
from fedapnea.flags import FederationFlags, Flag, Group, JobFlags
from fedapnea.options import Config, Force, Init, Json, Tensorboard, option, takes_flags
from fedapnea.service import start_log
from fedapnea.terminal import print_answer, print_json, show_progress, warn

_RESUME = "Go on from RUN's checkpoint, if it has one. More --rounds extend it."


class _Flags(JobFlags, FederationFlags, total=False):
    seed: Annotated[int | None, Flag("N", "The same seed gives the same result.", "0", Group.TRAINING)]
    min_sites: Annotated[int | None, Flag("N", "With fewer sites, the run waits.", "2")]
    wait: Annotated[float | None, Flag("S", "Seconds to wait for enough sites.", "3600", Group.FEDERATION)]


@takes_flags(
    first=("out", "min_sites", "tasks", "rounds", "init", "resume", "secure_aggregation", "epsilon", "force"),
    defaults={"tasks": "both", "rounds": "300 for fedadam, 20 with --epsilon, otherwise 30"},
)
def train(
    folder: Folder,
    out: Annotated[Path, option("RUN", "The folder for the checkpoint, the models and the report.")],
    init: Init = None,
    resume: Annotated[bool, typer.Option("--resume", help=_RESUME)] = False,
    tensorboard: Tensorboard = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
    **given: Unpack[_Flags],
) -> None:
    """Train across the connected sites, and keep a checkpoint of every round.

    \b
    Examples:
      fedapnea server train server --out runs/first --min-sites 3
      fedapnea server train server --out runs/first --resume
      fedapnea server train server --out runs/tuned --init shipped --tensorboard curves
      fedapnea server train server --out runs/private --secure-aggregation --epsilon 8
    """
    from fedapnea.server.deployment.server_folder import open_server
    from fedapnea.server.runs.checkpoint import FILE_NAME
    from fedapnea.server.runs.run_folder import open_run
    from fedapnea.server.runs.starting_models import open_models
    from fedapnea.shared.report.tensorboard import check_tensorboard

    # A switch that is off was not given, so a resumed run keeps its own.
    flags: dict[str, object] = {**given, "secure_aggregation": given["secure_aggregation"] or None}
    check_tensorboard(tensorboard)
    files = [_model_file(name) for name in init or ()]
    if given["epsilon"] is not None and not (resume and (out / FILE_NAME).exists()):
        from fedapnea.client.scoring.private_start import private_defaults, public_starts

        files += public_starts(flags, open_models(files))
        flags = private_defaults(flags, open_models(files))
    run = open_run(open_server(folder), out, flags, resume=resume, force=force, init=files)
    if warning := run.server.certificate_warning():
        warn(warning)
    from fedapnea.server.runs import trainer

    start_log()
    with show_progress() as progress:
        results = trainer.train(run, progress, tensorboard)
    if as_json:
        print_json(results.model_dump(mode="json"))
    else:
        print_answer(out, results.notes, *results.answers)


@takes_flags(only=("min_sites", "deadline", "wait"), defaults={"min_sites": "1"})
def evaluate(
    folder: Folder,
    out: Annotated[Path, option("RUN", "The folder for the report and results.json.")],
    model: Annotated[str, option("FILE", "A model file. Default: the shipped ECG model.")] = "shipped",
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
    **flags: Unpack[_Flags],
) -> None:
    """Test a model on the sites' labelled people whom it has not seen. Nothing is trained; only sums leave.

    \b
    Examples:
      fedapnea server evaluate server --out runs/shipped
      fedapnea server evaluate server --out runs/test --model runs/first/models/ecg-federated.safetensors
    """
    from fedapnea.server.deployment.server_folder import open_server

    opened = open_server(folder)
    from fedapnea.client.scoring.model import load_model
    from fedapnea.server.runs import evaluation
    from fedapnea.server.runs.settings import Timeouts
    from fedapnea.server.runs.starting_models import open_model
    from fedapnea.shared.protocol.settings import from_flags

    timeouts = from_flags(Timeouts, **flags)
    load_model(file := _model_file(model))  # What no site could score with is refused here.
    title = "The shipped model" if model == "shipped" else file.name
    start_log()
    results = evaluation.evaluate(opened, open_model(file), title, out, timeouts, force=force)
    if as_json:
        print_json(results.model_dump(mode="json"))
    else:
        print_answer(out, results.notes, results.answer)


def _model_file(name: str) -> Path:
    from fedapnea.client.scoring.model import SHIPPED

    return SHIPPED if name == "shipped" else Path(name)
