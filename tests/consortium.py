"""Folders for a server and its sites on loopback, and waiting for what they do."""

import json
import socket
import time

from fedapnea.client.node.site_folder import create_site
from fedapnea.server.deployment.roster import add_site
from fedapnea.server.deployment.server_folder import create_server


def new_server(path, port=None):
    if port is None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
    return create_server(path, "127.0.0.1", port)


def new_site(path, server, *, data=None, enrol=True, min_group_size=1):
    """Make a site that is named after its folder. By default it counts even one person, as it has so few."""
    site, _ = create_site(
        path,
        server.invitation_file,
        name=path.name,
        data=data or path.parent,
        device="cpu",
        min_group_size=min_group_size,
    )
    if enrol:
        add_site(server.roster_file, site.request_file)
    return site


def audit_log(site):
    return [json.loads(line) for line in site.audit_file.read_text().splitlines()]


def wait_for(condition, timeout=240):
    give_up = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < give_up, "Still waiting"
        time.sleep(0.05)
    return result
