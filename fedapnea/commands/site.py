"""`fedapnea site`"""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedapnea.options import Bcg, Config, Ecg, Json, split_names
from fedapnea.service import quiet_flower, run_until_stopped
from fedapnea.terminal import print_json, print_table, show_progress

if TYPE_CHECKING:
    from fedapnea.client.node.deployed_site import DeployedSite
    from fedapnea.client.node.site_folder import SiteFolder

site = typer.Typer(
    no_args_is_help=True,
    callback=quiet_flower,
    help="Take part as a hospital: init, check, start.",
    epilog="Example: fedapnea site init site --name north --invitation invitation.json --data recordings",
)
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The site's folder.")]


@site.command()
def init(
    folder: Folder,
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="What the consortium calls this site.")],
    invitation: Annotated[Path, typer.Option(metavar="FILE", help="The coordinator's invitation.json.")],
    data: Annotated[Path, typer.Option(metavar="FOLDER", help="The recordings. They are only read.")],
    ecg: Ecg = None,
    bcg: Bcg = None,
    device: Annotated[str, typer.Option(metavar="NAME", help="auto, cuda, mps or cpu.")] = "auto",
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Make the site's key, its site.toml, and the public request.json for the coordinator.

    \b
    Example:
      fedapnea site init site --name north --invitation invitation.json --data recordings
    """
    from fedapnea.client.node.site_folder import create_site

    made, request = create_site(
        folder, invitation, name=name, data=data, ecg=ecg, bcg=split_names(bcg), device=device
    )
    if as_json:
        fingerprints = {"fingerprint": request.fingerprint, "server_fingerprint": made.invitation.fingerprint}
        print_json({"name": name, "request": str(made.request_file), **fingerprints})
        return
    typer.echo(f"Send {made.request_file} to the coordinator, and compare both fingerprints by phone.")
    typer.echo(f"Server fingerprint: {made.invitation.fingerprint} ({made.invitation.address})")
    typer.echo(f"Site fingerprint:   {request.fingerprint} ({name})")
    typer.echo(f"Once it is enrolled: fedapnea site check {folder}")


@site.command()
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


@site.command()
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
    from fedapnea.simulation.arms.training import train_alone

    return DeployedSite(
        folder,
        lambda alone, job: {
            task: model.detector for task, model in train_alone(alone, job, "local").models.items()
        },
    )
