"""Reaching the sites through the running server, one command at a time."""

from collections.abc import Iterator
from contextlib import contextmanager

import httpx

from fedapnea.server.deployment.operator import online_sites, operator_client
from fedapnea.server.deployment.roster import read_roster
from fedapnea.server.deployment.server_folder import ServerFolder
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.documents import locked


@contextmanager
def operator_session(server: ServerFolder) -> Iterator[httpx.Client]:
    if online_sites(server) is None:
        raise InputError(f"The server is not running. Start it with `fedapnea server start {server.path}`.")
    busy = f"Another run is using {server.path}. See `fedapnea server status`, and wait or stop it."
    with locked(server.private / "trainer.lock", busy), operator_client(server) as client:
        yield client


def enrolled_sites(server: ServerFolder, min_sites: int | None) -> list[str]:
    """Return the sites that a new run expects, or say why they are too few."""
    if not (enrolled := list(read_roster(server.roster_file).sites)):
        raise InputError(f"{server.path} has no site. Enrol some with `fedapnea server add-site`.")
    if min_sites and min_sites > len(enrolled):
        raise InputError(
            f"--min-sites is {min_sites}, and only {', '.join(enrolled)} are enrolled. Lower it."
        )
    return enrolled
