"""How the operator's commands reach the running server: a socket file in its private folder."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx

from fedapnea.server.deployment.server_folder import ServerFolder
from fedapnea.shared.core.errors import FedapneaError

_SOCKET = "operator.sock"
_LONGEST_SOCKET_PATH = 100
_TIMEOUT_S = 60.0


@contextmanager
def socket_path(folder: ServerFolder) -> Iterator[Path]:
    """Yield a name for the socket. On Linux it is short enough for one, however deep the folder lies."""
    path = folder.private.absolute() / _SOCKET
    descriptor = os.open(folder.private, os.O_RDONLY)
    try:
        is_short = len(os.fsencode(path)) <= _LONGEST_SOCKET_PATH
        yield path if is_short else Path(f"/proc/self/fd/{descriptor}/{_SOCKET}")
    finally:
        os.close(descriptor)


@contextmanager
def operator_client(folder: ServerFolder) -> Iterator[httpx.Client]:
    with socket_path(folder) as path:
        # A connection for each call: one that is kept can be closed by the server just as it is used.
        transport = httpx.HTTPTransport(uds=str(path), limits=httpx.Limits(max_keepalive_connections=0))
        with httpx.Client(
            transport=transport, base_url="http://operator", timeout=_TIMEOUT_S, trust_env=False
        ) as client:
            yield client


def online_sites(folder: ServerFolder) -> list[str] | None:
    """Return None if the server is not running."""
    with socket_path(folder) as path, socket.socket(socket.AF_UNIX) as probe:
        if probe.connect_ex(str(path)):  # httpx would leave its socket open on this failure.
            return None
    with operator_client(folder) as client:
        try:
            return list(client.get("/nodes").raise_for_status().json())
        except httpx.HTTPError as error:
            raise FedapneaError(f"The server of {folder.path} does not answer. See its log.") from error
