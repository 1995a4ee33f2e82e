"""`fedapnea site`"""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Unpack

import typer

from fedapnea.flags import ChannelFlags
from fedapnea.help import Command
from fedapnea.options import Config, Json, takes_flags
from fedapnea.service import quiet_flower, run_until_stopped
from fedapnea.terminal import print_json, print_table, show_progress, warn

if TYPE_CHECKING:
    from fedapnea.client.node.comparison import Models
    from fedapnea.client.node.deployed_site import DeployedSite
    from fedapnea.client.node.site_folder import SiteFolder
    from fedapnea.client.site import Site
    from fedapnea.shared.protocol.settings import JobSettings

site = typer.Typer(
    no_args_is_help=True,
    callback=quiet_flower,
    help="Take part as a hospital: init, check, start, status.",
    epilog="Example: fedapnea site init site --name north --invitation invitation.json --data recordings",
)
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The site's folder.")]


@site.command(cls=Command)
@takes_flags(only=("ecg", "bcg"))
def init(
    folder: Folder,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="What the consortium calls this site.")],
    invitation: Annotated[Path, typer.Option(metavar="FILE", help="The coordinator's invitation.json.")],
    data: Annotated[Path, typer.Option(metavar="FOLDER", help="The recordings. They are only read.")],
    device: Annotated[
        str, typer.Option(metavar="NAME", help="Where to train: auto, cuda, mps or cpu.")
    ] = "auto",
    as_json: Json = False,
    _config: Config = None,
    **flags: Unpack[ChannelFlags],
) -> None:
    """Make the site's key, its site.toml, and the public request.json for the coordinator.

    \b
    Example:
      fedapnea site init site --name north --invitation invitation.json --data recordings
    """
    from fedapnea.client.node.site_folder import create_site

    made, request = create_site(folder, invitation, name=name, data=data, device=device, **flags)
    if as_json:
        fingerprints = {"fingerprint": request.fingerprint, "server_fingerprint": made.invitation.fingerprint}
        print_json({"name": name, "request": str(made.request_file), **fingerprints})
        return
    typer.echo(f"Send {made.request_file} to the coordinator, and compare both fingerprints by phone.")
    typer.echo(f"Server fingerprint: {made.invitation.fingerprint} ({made.invitation.address})")
    typer.echo(f"Site fingerprint:   {request.fingerprint} ({name})")
    typer.echo(f"Once it is enrolled: fedapnea site check {folder}")


@site.command(cls=Command)
def check(folder: Folder, as_json: Json = False) -> None:
    """Check data, policy, device, clock, certificate and connection. Exits 2 if any of them fails.

    \b
    Example:
      fedapnea site check site
    """
    from fedapnea.client.node.site_folder import open_site

    opened = open_site(folder)
    from fedapnea.client.node.check import check_site

    with show_progress() as progress:
        findings = check_site(opened, progress)
    failed = [finding.check for finding in findings if finding.result == "failed"]
    if as_json:
        print_json({"ok": not failed, "checks": [asdict(finding) for finding in findings]})
    else:
        print_table(("Check", "Result", "Detail"), [tuple(asdict(finding).values()) for finding in findings])
        typer.echo(
            f"\nNot ready. Fix: {', '.join(failed)}." if failed else f"\nReady: fedapnea site start {folder}"
        )
    raise typer.Exit(2 if failed else 0)


@site.command(cls=Command)
def status(folder: Folder, as_json: Json = False) -> None:
    """Show what this site is doing, has sent and has spent. It contacts nothing.

    \b
    Example:
      fedapnea site status site
    """
    from fedapnea.client.node.site_folder import open_site
    from fedapnea.client.node.status import read_status
    from fedapnea.shared.core.numbers import plural, size

    now = read_status(open_site(folder))
    if now.unreadable_lines:
        warn(f"Cannot read {plural(now.unreadable_lines, 'line')} of audit.jsonl, which the table lacks.")
    if as_json:
        print_json(now.model_dump(mode="json"))
        return
    since = f" since {now.since:%Y-%m-%d %H:%M} UTC" if now.since else ""
    typer.echo(f"{now.name} is {now.state}{since}. {now.doing}\nServer: {now.server}\nPolicy: {now.policy}\n")
    rows = [
        (
            run.run,
            f"{run.last:%Y-%m-%d %H:%M}",
            ", ".join(f"{count} {kind}" for kind, count in run.messages.items()),
            size(run.bytes_sent),
            "" if run.epsilon is None else f"{run.epsilon:.2f}",
        )
        for run in now.runs
    ]
    if rows:
        print_table(("Run", "Last sent (UTC)", "Messages sent", "Size", "Epsilon"), rows)
    else:
        typer.echo("The audit log records nothing sent.")
    for run in (run for run in now.runs if run.last_refusal):
        typer.echo(f"Refused in {run.run}: {run.last_refusal}")
    spent = now.spent
    cap = f" of {spent.max_epsilon:g}" if spent.max_epsilon else ""
    exact = f" That does not cover {plural(spent.exact_runs, 'run')} without noise." * bool(spent.exact_runs)
    typer.echo(f"\nSpent: epsilon {spent.epsilon:.2f}{cap}, at delta {spent.delta:g}.{exact}")


@site.command(cls=Command)
def start(folder: Folder) -> None:
    """Connect to the server and take part in its runs, until SIGINT or SIGTERM.

    \b
    Example:
      fedapnea site start site
    """
    with run_until_stopped():
        from fedapnea.client.node.site_folder import open_site
        from fedapnea.client.node.transport.service import run_site

        opened = open_site(folder)
        run_site(opened, lambda: open_deployed_site(opened))


def open_deployed_site(folder: SiteFolder) -> DeployedSite:
    """A site's own models come from the simulation's local arm, which `client` may not import."""
    from fedapnea.client.node.deployed_site import DeployedSite
    from fedapnea.server.job import run_job
    from fedapnea.simulation.arms.training import InProcessConsortium, alone

    def train_alone(site: Site, job: JobSettings, start: Models) -> Models:
        result = run_job(InProcessConsortium(site), alone(job), start=start)
        return {task: model.detector for task, model in result.models.items()}

    return DeployedSite(folder, train_alone)
