"""`fedapnea server`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from fedapnea.options import (
    AddedShare,
    Augment,
    Balance,
    Baskets,
    Clip,
    Config,
    DcganSteps,
    Delta,
    Epsilon,
    Force,
    Fraction,
    Init,
    Json,
    MaxUpdateNorm,
    Modes,
    SamplingRate,
    SecureAggregation,
    Tensorboard,
    split_modes,
    split_names,
)
from fedapnea.service import quiet_flower, run_until_stopped, start_log
from fedapnea.terminal import print_json, print_table, show_progress, warn

server = typer.Typer(
    no_args_is_help=True,
    callback=quiet_flower,
    help="Coordinate hospitals: enrol them, serve them, and train and test across them.",
    epilog="Example: fedapnea server init server --host apnea.example.org --port 9443",
)
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The server's folder.")]


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


Deadline = Annotated[float | None, _flag("S", "Seconds a site may take to answer. Default: 1800.")]
Wait = Annotated[float | None, _flag("S", "Seconds to wait for enough sites. Default: 3600.")]


def _model_file(name: str) -> Path:
    from fedapnea.client.scoring.model import SHIPPED

    return SHIPPED if name == "shipped" else Path(name)


@server.command()
def init(
    folder: Folder,
    host: Annotated[str, _flag("NAME", "The DNS name or IP address that sites connect to.")],
    port: Annotated[int, typer.Option(metavar="N", help="The one port that is opened.")] = 9443,
    bind: Annotated[
        str | None, _flag("ADDRESS", "Listen here. Default: everywhere, unless --host is local.")
    ] = None,
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Make the certificate authority, the certificate, server.toml and the public invitation.json.

    \b
    Example:
      fedapnea server init server --host apnea.example.org --port 9443
    """
    from fedapnea.server.deployment.server_folder import create_server

    made = create_server(folder, host, port, bind)
    invitation = made.invitation()
    if as_json:
        print_json({"invitation": str(made.invitation_file), "fingerprint": invitation.fingerprint})
        return
    typer.echo(f"Send {made.invitation_file} to each site, and compare its fingerprint by phone.")
    typer.echo(f"Server fingerprint: {invitation.fingerprint} ({invitation.address})")


@server.command()
def add_site(
    folder: Folder,
    request: Annotated[Path, typer.Argument(metavar="REQUEST", help="The site's request.json.")],
    as_json: Json = False,
) -> None:
    """Enrol a site, whether the server runs or not.

    \b
    Example:
      fedapnea server add-site server north/request.json
    """
    from fedapnea.server.deployment import roster
    from fedapnea.server.deployment.server_folder import open_server

    site, was_revoked = roster.add_site(open_server(folder).roster_file, request)
    if was_revoked:
        warn("This key had been revoked. If that was for a leak, remove the site and ask it for a new key.")
    if as_json:
        print_json({"name": site.name, "fingerprint": site.fingerprint})
        return
    typer.echo(f"Enrolled {site.name}. Compare its fingerprint by phone, and remove the site if they differ.")
    typer.echo(f"Site fingerprint: {site.fingerprint} ({site.name})")


@server.command()
def remove_site(
    folder: Folder, name: Annotated[str, typer.Argument(metavar="NAME")], as_json: Json = False
) -> None:
    """Revoke a site. A running server refuses its next request.

    \b
    Example:
      fedapnea server remove-site server north
    """
    from fedapnea.server.deployment import roster
    from fedapnea.server.deployment.server_folder import open_server

    site = roster.remove_site(open_server(folder).roster_file, name)
    if as_json:
        print_json({"name": site.name, "fingerprint": site.fingerprint})
    else:
        typer.echo(f"Revoked {site.name} ({site.fingerprint}).")


@server.command()
def renew(folder: Folder, as_json: Json = False) -> None:
    """Give the server a new certificate. Sites keep their invitation, unless the host or port changed.

    \b
    Example:
      fedapnea server renew server
    """
    from fedapnea.server.deployment.server_folder import open_server, renew_certificate

    expires = renew_certificate(open_server(folder))
    if as_json:
        print_json({"certificate_expires": expires.isoformat(timespec="seconds")})
    else:
        typer.echo(f"The new certificate is valid until {expires:%Y-%m-%d}. Restart the server to use it.")


@server.command()
def start(folder: Folder) -> None:
    """Serve the enrolled sites, until SIGINT or SIGTERM.

    \b
    Example:
      fedapnea server start server
    """
    with run_until_stopped():
        from fedapnea.server.deployment.server_folder import open_server
        from fedapnea.server.transport.service import run_server

        run_server(open_server(folder))


@server.command()
def status(folder: Folder, as_json: Json = False) -> None:
    """Show the sites and the runs.

    \b
    Example:
      fedapnea server status server --json
    """
    from fedapnea.server.deployment.server_folder import open_server
    from fedapnea.server.deployment.status import read_status

    opened = open_server(folder)
    now = read_status(opened)
    if warning := opened.certificate_warning():
        warn(warning)
    if as_json:
        print_json(now.model_dump(mode="json", exclude={"runs": {"__all__": {"format", "started"}}}))
        return
    typer.echo(f"The server of {now.address} is {'running' if now.running else 'not running'}.")
    typer.echo(
        f"Fingerprint: {now.fingerprint}. Certificate valid until {now.certificate_expires:%Y-%m-%d}.\n"
    )
    sites = [(site.name, "online" if site.online else "offline", site.fingerprint) for site in now.sites]
    print_table(("Site", "State", "Fingerprint"), sites)
    for run in now.runs:  # Not a table, which would cut the folder's name short.
        reached = f", {run.task.upper()} round {run.round} of {run.rounds}" if run.task else ""
        typer.echo(f"\nRun {run.name}: {run.state}{reached}\n  {run.out}\n  {run.note}".rstrip())


@server.command()
def train(
    folder: Folder,
    out: Annotated[Path, _flag("RUN", "The folder for the checkpoint, the models and the report.")],
    tasks: Annotated[str | None, _flag("ecg,bcg", "The models to train. Default: both.")] = None,
    rounds: Annotated[
        int | None, _flag("N", "For each model. Default: 300 for fedadam, 20 with --epsilon, otherwise 30.")
    ] = None,
    min_sites: Annotated[int | None, _flag("N", "With fewer sites, the run waits. Default: 2.")] = None,
    init: Init = None,
    tensorboard: Tensorboard = None,
    resume: Annotated[
        bool,
        typer.Option("--resume", help="Go on from RUN's checkpoint, if it has one. More --rounds extend it."),
    ] = False,
    deadline: Deadline = None,
    wait: Wait = None,
    teacher: Annotated[str | None, _flag("NAME", "rules, or learned: the ECG model.")] = None,
    ecg_model: Annotated[str | None, _flag("NAME", "As in `fedapnea simulate`.")] = None,
    bcg_model: Annotated[str | None, _flag("NAME", "As in `fedapnea simulate`.")] = None,
    strategy: Annotated[str | None, _flag("NAME", "As in `fedapnea simulate`.")] = None,
    epochs: Annotated[float | None, _flag("E", "Epochs in a round.")] = None,
    learning_rate: Annotated[
        float | None, _flag("RATE", "Its peak. Default: the model's own, or less with --init.")
    ] = None,
    proximal_mu: Annotated[float | None, _flag("MU", "The pull of fedprox.")] = None,
    stride: Annotated[float | None, _flag("S", "Seconds between the paper's windows.")] = None,
    seed: Annotated[int | None, _flag("N", "The same seed gives the same result. Default: 0.")] = None,
    fraction: Fraction = None,
    modes: Modes = None,
    balance: Balance = None,
    added_share: AddedShare = None,
    dcgan_steps: DcganSteps = None,
    augment: Augment = None,
    baskets: Baskets = None,
    secure_aggregation: SecureAggregation = False,
    epsilon: Epsilon = None,
    delta: Delta = None,
    clip: Clip = None,
    sampling_rate: SamplingRate = None,
    max_update_norm: MaxUpdateNorm = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Train across the connected sites. What is not given has the defaults of `fedapnea simulate`.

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

    flags: dict[str, object] = {
        "tasks": None if tasks is None else split_names(tasks.lower()),
        "rounds": rounds,
        "min_sites": min_sites,
        "deadline": deadline,
        "wait": wait,
        "teacher": teacher,
        "ecg_model": ecg_model,
        "bcg_model": bcg_model,
        "strategy": strategy,
        "epochs": epochs,
        "learning_rate": learning_rate,
        "proximal_mu": proximal_mu,
        "stride": stride,
        "seed": seed,
        "secure_aggregation": secure_aggregation or None,
        "epsilon": epsilon,
        "delta": delta,
        "fraction": fraction,
        "modes": split_modes(modes),
        "balance": balance,
        "added_share": added_share,
        "dcgan_steps": dcgan_steps,
        "augment": augment,
        "baskets": baskets,
        "clip": clip,
        "sampling_rate": sampling_rate,
        "max_update_norm": max_update_norm,
    }
    check_tensorboard(tensorboard)
    files = [_model_file(name) for name in init or ()]
    if epsilon is not None and not (resume and (out / FILE_NAME).exists()):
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
        return
    for paragraph in (*results.notes, f"Report: {out / 'report.html'}", *results.answers):
        typer.echo(f"\n{paragraph}")


@server.command()
def evaluate(
    folder: Folder,
    out: Annotated[Path, _flag("RUN", "The folder for the report and results.json.")],
    model: Annotated[str, _flag("FILE", "A model file. Default: the shipped ECG model.")] = "shipped",
    min_sites: Annotated[int | None, _flag("N", "With fewer sites, the test waits. Default: 1.")] = None,
    deadline: Deadline = None,
    wait: Wait = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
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

    timeouts = from_flags(Timeouts, min_sites=min_sites, deadline=deadline, wait=wait)
    load_model(file := _model_file(model))  # What no site could score with is refused here.
    title = "The shipped model" if model == "shipped" else file.name
    start_log()
    results = evaluation.evaluate(opened, open_model(file), title, out, timeouts, force=force)
    if as_json:
        print_json(results.model_dump(mode="json"))
        return
    for paragraph in (*results.notes, f"Report: {out / 'report.html'}", results.answer):
        typer.echo(f"\n{paragraph}")
