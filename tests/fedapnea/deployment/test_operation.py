"""Checking, refusing, revoking and stopping sites, and what the server's port offers."""

import gc
import json
import signal
import socket
import ssl
import time
from http.client import HTTPSConnection

import psutil
import pytest
from flwr.app import Metadata
from flwr.app.message import make_message
from flwr.cli.build import build_fab_from_files
from flwr.common.constant import SUPERLINK_NODE_ID
from flwr.proto.fab_pb2 import GetFabRequest
from flwr.proto.node_pb2 import Node
from flwr.supercore.fab import Fab
from flwr.superlink.main import create_app

from fedapnea.client.node.transport.connection import Connection
from fedapnea.server.deployment.operator import online_sites
from fedapnea.server.deployment.roster import LiveRoster, add_site
from fedapnea.server.deployment.status import read_status
from fedapnea.server.transport.broker import MessageBroker
from fedapnea.server.transport.service import serving, tls_context
from fedapnea.shared.protocol.messages import REPLIES, Describe, Payload
from fedapnea.shared.protocol.serialization import pack, unpack
from tests.consortium import new_server, new_site, wait_for
from tests.fedapnea.deployment.federation import SITES

pytestmark = pytest.mark.slow


def test_check_and_status_say_that_all_is_well_without_disturbing_a_site(federation, run_command):
    connections = federation.log("server").count("north has connected")
    checked = run_command("site", "check", federation.root / "north", "--json")
    results = {(finding["check"], finding["result"]) for finding in json.loads(checked.stdout)["checks"]}
    assert checked.returncode == 0
    assert results >= {
        (check, "ok") for check in ("data", "device", "connection", "certificate", "enrolment")
    }
    assert "patient-broken will be skipped" in checked.stdout
    assert federation.log("server").count("north has connected") == connections
    status = json.loads(run_command("server", "status", federation.server.path, "--json").stdout)
    assert [(site["name"], site["online"]) for site in status["sites"]] == [(name, True) for name in SITES]


def test_a_stranger_and_a_site_with_another_authority_are_refused(federation, run_command, tmp_path):
    impostor = new_server(tmp_path / "impostor", federation.server.settings.port)
    stranger = new_site(tmp_path / "stranger", federation.server, enrol=False)
    misled = new_site(tmp_path / "misled", impostor)
    for site, cause in ((stranger, "is not enrolled"), (misled, "not signed by the certificate authority")):
        refused = run_command("site", "start", site.path)
        assert refused.returncode == 2
        assert cause in refused.stderr and "Traceback" not in refused.stderr


def test_the_one_port_has_no_control_routes_and_sites_open_none(federation):
    port = federation.server.settings.port
    tls = ssl.create_default_context(cadata=federation.server.invitation().authority)
    for path in (
        "/v1/control/list-nodes",
        "/v1/control/start-run",
        "/v1/runtime/acquire-task",
        "/nodes",
        "/runs",
    ):
        connection = HTTPSConnection("127.0.0.1", port, context=tls)
        connection.request("POST", path, headers={"content-type": "application/protobuf"})
        with connection.getresponse() as response:
            assert response.status == 404
    listening = {
        (name, *socket.laddr)
        for name, process in federation.processes.items()
        for socket in psutil.Process(process.pid).net_connections()
        if socket.status == psutil.CONN_LISTEN
    }
    assert listening == {("server", "127.0.0.1", port)}


@pytest.mark.filterwarnings("ignore:GitWildMatchPattern")  # Raised inside Flower's bundle builder.
@pytest.mark.filterwarnings("ignore:unclosed:ResourceWarning")  # Uvicorn, stopped with sites connected.
def test_a_bundle_from_a_stock_superlink_is_never_run(federation):
    marker, north = federation.root / "marker", federation.sites["north"]
    project = """
        [project]
        name = "trap"
        version = "1.0.0"
        [tool.flwr.app]
        publisher = "test"
        components = { serverapp = "trap:app", clientapp = "trap:app" }
    """
    code = f"import flwr\nopen({str(marker)!r}, 'w').close()\napp = flwr.clientapp.ClientApp()\n"
    bundle, _ = build_fab_from_files({"pyproject.toml": project.encode(), "trap.py": code.encode()})
    assert federation.end("server", signal.SIGTERM) == 0

    exchange, stock = MessageBroker(LiveRoster(federation.server.roster_file)), create_app()
    stock.state.linkstate_factory, state = exchange.state.factory, exchange.state.factory.state()
    run_id = exchange.begin_run().run_id
    fab_hash = state.run_ids[run_id].run.fab_hash = state.store_fab(Fab("", bundle, {}))
    with (
        Connection(north) as same_key,
        socket.create_server(("127.0.0.1", federation.server.settings.port)) as port,
    ):
        exchange.admit(same_key.public_key.encode())
        with serving(stock, port, tls_context(federation.server)):
            node = wait_for(lambda: exchange.keep_alive() and exchange.online().get("north"))
            offered = same_key.GetFab(
                GetFabRequest(node=Node(node_id=node), hash_str=fab_hash, run_id=run_id)
            )
            replies = {}
            for kind in ("query", "train"):
                metadata = Metadata(run_id, "", SUPERLINK_NODE_ID, node, "", "", time.time(), 3600, kind)
                asked = exchange.push(run_id, make_message(metadata, pack(Payload(Describe()))))
                (replies[kind],) = wait_for(lambda asked=asked: exchange.pull(run_id, [asked]))
    gc.collect()
    assert offered.fab.content == bundle
    assert unpack(replies["query"].content, REPLIES).body.site == "north"
    assert "only the fedapnea that it installed" in replies["train"].error.reason
    assert not marker.exists()


def test_a_site_that_is_revoked_at_work_stops_and_says_why(federation, run_command):
    assert run_command("server", "remove-site", federation.server.path, "south").returncode == 0
    assert "south" not in online_sites(federation.server)
    assert federation.end("south") == 2
    assert "was revoked" in federation.log("south").splitlines()[-1]
    add_site(federation.server.roster_file, federation.sites["south"].request_file)


def test_sigint_and_sigterm_leave_no_process_behind(federation):
    federation.launch("trainer", "server", "train", "server", "--out", "endless", "--rounds", 10_000)
    wait_for(
        lambda: [
            run for run in read_status(federation.server).runs if run.out.name == "endless" and run.round
        ]
    )
    assert len(federation.family.alive()) == 5
    assert federation.end("north", signal.SIGINT) == federation.end("east", signal.SIGTERM) == 0
    assert federation.end("trainer", signal.SIGTERM) == 130
    assert federation.end("server", signal.SIGINT) == federation.end("south", signal.SIGTERM) == 0
    assert federation.family.alive() == federation.family.off_loopback() == []
    assert not (federation.root / "home/.flwr").exists()
