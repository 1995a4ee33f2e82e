"""The commands that set a server up, run it, and enrol its sites."""

from pathlib import Path
from typing import Annotated

import typer

from fedapnea.options import Config, Json, option
from fedapnea.service import run_until_stopped
from fedapnea.terminal import print_json, print_table, warn

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The server's folder.")]


def init(
    folder: Folder,
    host: Annotated[str, option("NAME", "The DNS name or IP address that sites connect to.")],
    port: Annotated[int, typer.Option(metavar="N", help="The one port that is opened.")] = 9443,
    bind: Annotated[
        str | None, option("ADDRESS", "Listen here. Default: everywhere, unless --host is local.")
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


def remove_site(
    folder: Folder,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The site's name.")],
    as_json: Json = False,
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
