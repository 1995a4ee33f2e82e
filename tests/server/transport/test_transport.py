"""Who and what gets through the public port."""

import socket
import ssl
import stat
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from http.client import HTTPSConnection

import httpx
import pytest
from flwr.app import Message
from flwr.common.serde import message_to_proto
from flwr.proto.fleet_pb2 import PushMessagesRequest
from flwr.supercore.protobuf.client import ProtobufRequestContext
from flwr.supercore.protobuf.translation import PROTOBUF_REQUEST_TYPES

from fedapnea.client.node.check import check_site
from fedapnea.client.node.transport.connection import RefusedError
from fedapnea.client.node.transport.session import go_online
from fedapnea.server.deployment.operator import online_sites
from fedapnea.server.deployment.roster import add_site, remove_site
from fedapnea.server.deployment.server_folder import renew_certificate
from fedapnea.server.transport.middleware import PUBLIC_PATHS
from fedapnea.server.transport.service import serve, serving, tls_context
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.protocol.flower_adapter import split_message
from fedapnea.shared.protocol.serialization import pack
from tests.consortium import new_server, new_site
from tests.server.stage import Stage, update


@pytest.fixture
def stage(tmp_path):
    with ExitStack() as stack:
        yield Stage(tmp_path, stack)


def post(stage, path, headers, method="POST"):
    """Send a path exactly as it is spelt, and headers with no body behind them."""
    tls = ssl.create_default_context(cadata=stage.server.invitation().authority)
    with closing(
        HTTPSConnection("127.0.0.1", stage.server.settings.port, context=tls, timeout=60)
    ) as connection:
        connection.request(method, path, headers=headers)
        with connection.getresponse() as response:
            return response.status


def signed_headers(stage):
    connection = stage.connect("north")
    request = connection._client.build_request("POST", f"{connection._base_url}/v1/fleet/hello")
    assert connection._send(ProtobufRequestContext("", None, request)).status_code == 200
    return {name: value for name, value in request.headers.items() if name.startswith(("flwr", "fedapnea"))}


def test_not_even_an_enrolled_site_reaches_another_route_under_any_spelling(stage):
    others = {path for _, path in PROTOBUF_REQUEST_TYPES} - PUBLIC_PATHS
    assert {
        "/v1/control/start-run",
        "/v1/runtime/get-nodes",
        "/v1/fleet/get-fab",
        "/v1/fleet/register-node",
    } < others
    spellings = [
        "/v1/fleet/../control/list-nodes",
        "/v1/fleet/%2e%2e/control/list-nodes",
        "/v1/fleet/hello/../../control/list-nodes",
        "/v1/fleet/hello%2f..%2f..%2fcontrol/list-nodes",
        "/v1/fleet/hello;/v1/control/list-nodes",
        "/v1/control/list-nodes?/v1/fleet/hello",
        "//v1/control/list-nodes",
        "/v1/%63ontrol/list-nodes",
        "/V1/CONTROL/LIST-NODES",
        "https://127.0.0.1/v1/control/list-nodes",
        "/v1/fleet/hello/",
    ]
    headers = signed_headers(stage)
    assert {post(stage, path, headers) for path in (*others, *spellings, "/runs")} == {404}
    assert {
        post(stage, path, headers, "GET") for path in ("/docs", "/openapi.json", "/health", "/nodes")
    } == {404}


def test_a_fleet_route_needs_the_signature_of_an_enrolled_key(stage):
    forged = signed_headers(stage) | {"flwr-timestamp": datetime.now(UTC).isoformat()}
    assert {post(stage, path, headers) for path in PUBLIC_PATHS for headers in ({}, forged)} == {401}


@pytest.mark.parametrize(
    ("route", "header"),
    [
        ("push-object", {"content-length": str(32 * 2**20 + 1)}),
        ("push-messages", {"content-length": str(2**20)}),
        ("push-object", {"transfer-encoding": "chunked"}),
    ],
)
def test_an_oversized_request_is_refused_before_its_body_is_sent(stage, route, header):
    assert post(stage, f"/v1/fleet/{route}", signed_headers(stage) | header) == 413


def test_the_port_speaks_only_tls(stage):
    with pytest.raises(httpx.TransportError):
        httpx.post(f"http://127.0.0.1:{stage.server.settings.port}/v1/fleet/hello", trust_env=False)


def test_the_operators_socket_is_closed_to_other_users_and_works_in_a_deep_folder(tmp_path):
    server = new_server(tmp_path / ("deep" * 30) / "server")
    assert online_sites(server) is None
    with serve(server):
        assert online_sites(server) == []
        assert stat.S_IMODE((server.private / "operator.sock").stat().st_mode) == 0o600
        with pytest.raises(InputError, match="already running"), serve(server):
            pass
    server.private.chmod(0o755)
    with pytest.raises(InputError, match="open to other users"), serve(server):
        pass


def test_sites_are_added_and_revoked_while_the_server_runs(stage):
    stage.sites["west"] = west = new_site(stage.root / "west", stage.server, enrol=False)
    connection = stage.connect("west")
    with pytest.raises(RefusedError, match="not enrolled"):
        connection.handshake()
    add_site(stage.server.roster_file, west.request_file)
    with go_online(connection) as session:
        asked, _ = stage.question(session)
        remove_site(stage.server.roster_file, "west")
        with pytest.raises(RefusedError, match="was revoked"):
            session.receive()
        assert stage.grid.pull_messages([asked])[0].has_error()


def test_an_incompatible_version_is_told_both_numbers(stage, monkeypatch):
    monkeypatch.setattr("fedapnea.client.node.transport.connection.VERSION", "99.0.1")
    with pytest.raises(RefusedError, match=r"north runs fedapnea '99.0.1', which is incompatible with '\d"):
        stage.connect("north").handshake()


@pytest.mark.parametrize(("shift_s", "words"), [(200, "ahead of"), (-900, "behind")])
def test_a_wrong_clock_is_told_as_such(stage, monkeypatch, shift_s, words):
    wrong = datetime.now(UTC) + timedelta(seconds=shift_s)
    monkeypatch.setattr("flwr.supernode.node_auth_http_interceptor.now", lambda: wrong)
    (finding,) = [finding for finding in check_site(stage.sites["north"]) if finding.check == "clock"]
    assert finding.result == "failed"
    assert f"s {words} the server's" in finding.detail and "timedatectl" in finding.detail


def test_a_certificate_is_warned_of_then_refused_and_a_renewal_needs_no_new_invitation(tmp_path):
    server = new_server(tmp_path / "server")
    site = new_site(tmp_path / "north", server)

    def finding(check):
        return next((found.result, found.detail) for found in check_site(site) if found.check == check)

    assert finding("connection")[0] == "failed" and finding("clock")[0] == "not tested"
    renew_certificate(server, timedelta(days=10))
    assert "fedapnea server renew" in server.certificate_warning()
    with serve(server):
        assert finding("certificate")[0] == "warning"
    renew_certificate(server, timedelta(hours=-1))
    with pytest.raises(InputError, match="expired"), serve(server):
        pass
    with (
        socket.create_server(("127.0.0.1", server.settings.port)) as port,
        serving(lambda *_: None, port, tls_context(server)),
    ):
        assert "has expired" in finding("certificate")[1]
    renew_certificate(server)
    with serve(server):
        assert finding("certificate")[0] == "ok" and server.certificate_warning() is None


def test_a_site_cannot_answer_for_another(stage):
    with go_online(stage.connect("north")) as north, go_online(stage.connect("south")) as south:
        asked, question = stage.question(north)
        with pytest.raises(httpx.HTTPStatusError, match="400"):
            south.send(Message(pack(update()), reply_to=question))
        assert stage.grid.pull_messages([asked]) == []


def test_a_site_that_died_in_mid_upload_blocks_nothing_and_may_come_straight_back(stage):
    with go_online(stage.connect("north")) as dying:
        asked, question = stage.question(dying)
        tree, _ = split_message(reply := Message(pack(update()), reply_to=question))
        pushed = PushMessagesRequest(
            node={"node_id": dying.node_id},
            messages_list=[message_to_proto(reply)],
            message_object_trees=[tree],
        )
        dying.connection.PushMessages(pushed)
        assert stage.grid.pull_messages([asked]) == []
        with go_online(stage.connect("north")):
            assert "restarted" in stage.grid.pull_messages([asked])[0].error.reason
    assert len(stage.broker.state.factory.state().object_store) == 0
