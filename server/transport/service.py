"""The running server: one process, with a public port and the operator's socket."""

import logging
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from typing import NoReturn

import uvicorn
from starlette.types import ASGIApp

from fedapnea.server.deployment.operator import socket_path
from fedapnea.server.deployment.roster import LiveRoster
from fedapnea.server.deployment.server_folder import ServerFolder
from fedapnea.server.flower_adapter import fleet_routes
from fedapnea.server.transport.admin_api import make_admin_app
from fedapnea.server.transport.broker import MessageBroker
from fedapnea.server.transport.middleware import AdmissionMiddleware
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.protocol.handshake import expiry_notice
from fedapnea.shared.storage.documents import check_private, locked

_log = logging.getLogger(__name__)
_TICK_S = 5.0
_REMIND_S = 24 * 3600.0


def run_server(folder: ServerFolder) -> NoReturn:
    """Serve until interrupted."""
    with serve(folder) as broker:
        _log.info("Listening on %s, port %d.", folder.settings.bind, folder.settings.port)
        expires = folder.certificate_expiry()  # Of the one in use, whatever a renewal puts on disk.
        while True:
            if notice := expiry_notice(expires):
                _log.warning(
                    "%s Run `fedapnea server renew %s`, and restart the server.", notice, folder.path
                )
            for _ in range(round(_REMIND_S / _TICK_S)):
                broker.keep_alive()
                time.sleep(_TICK_S)


@contextmanager
def serve(folder: ServerFolder) -> Iterator[MessageBroker]:
    """Serve in other threads for as long as the block runs."""
    check_private(folder.private)
    if folder.certificate_expiry() < datetime.now(UTC):
        raise InputError(folder.certificate_warning())
    roster = LiveRoster(folder.roster_file)
    roster()  # A damaged file is told now, and not at the first request.
    broker = MessageBroker(roster)
    with ExitStack() as stack:
        busy = f"The server of {folder.path} is already running. See `fedapnea server status`."
        stack.enter_context(locked(folder.private / "server.lock", busy))
        port = stack.enter_context(_listen(folder))
        routes, max_bytes = fleet_routes(broker.state, broker.admit), folder.settings.max_request_mb * 2**20
        public = AdmissionMiddleware(routes, roster, max_bytes, folder.certificate_expiry())
        stack.enter_context(serving(public, port, tls_context(folder)))

        path = stack.enter_context(socket_path(folder))
        path.unlink(missing_ok=True)  # A server that was killed leaves it.
        admin_socket = stack.enter_context(socket.socket(socket.AF_UNIX))
        admin_socket.bind(str(path))
        stack.callback(path.unlink, missing_ok=True)
        path.chmod(0o600)
        admin_socket.listen()
        stack.enter_context(serving(make_admin_app(broker, max_bytes), admin_socket))
        yield broker


@contextmanager
def serving(app: ASGIApp, listener: socket.socket, tls: ssl.SSLContext | None = None) -> Iterator[None]:
    config = uvicorn.Config(
        app,
        http="h11",  # Unlike the faster parser, it limits the size of the headers.
        loop="asyncio",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=30,
        timeout_graceful_shutdown=2,
        ssl_context_factory=(lambda config, default: tls) if tls else None,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()


def tls_context(folder: ServerFolder) -> ssl.SSLContext:
    check_private(folder.identity)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.load_cert_chain(folder.identity)
    return context


def _listen(folder: ServerFolder) -> socket.socket:
    bind, port = folder.settings.bind, folder.settings.port
    try:
        listener = socket.create_server(
            (bind, port), family=socket.AF_INET6 if ":" in bind else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"Cannot listen on {bind}, port {port}: {error.strerror}. Free the port, or change it in "
            f"{folder.path / 'server.toml'}."
        ) from error
    # Headers and body are written apart, and each answer would otherwise wait 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
