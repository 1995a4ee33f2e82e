"""One stay online: from activation, through heartbeats and messages, to leaving."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import httpx
from flwr.app import Message

from fedapnea.client.node.transport.connection import Connection, RefusedError
from fedapnea.shared.protocol.handshake import HEARTBEAT_S

_FAREWELL_S = 2.0


@dataclass(frozen=True)
class Session:
    connection: Connection
    node_id: int

    def receive(self) -> Message | None:
        return self.connection.pull(self.node_id)

    def send(self, reply: Message) -> None:
        self.connection.push(self.node_id, reply)


@contextlib.contextmanager
def go_online(connection: Connection) -> Iterator[Session]:
    """Yield a session that the server sees as online, however long the block is busy."""
    node_id, leaving = connection.activate(connection.public_key), threading.Event()
    heart = threading.Thread(target=_beat, args=(connection, node_id, leaving), daemon=True)
    heart.start()
    try:
        yield Session(connection, node_id)
    finally:
        leaving.set()
        heart.join(_FAREWELL_S)  # A server that hangs must not hold up a site that is told to stop.


def _beat(connection: Connection, node_id: int, leaving: threading.Event) -> None:
    """A failure here is left for the main loop, which meets it too."""
    while not leaving.wait(HEARTBEAT_S / 2):
        with contextlib.suppress(httpx.HTTPError, RefusedError, ValueError):
            connection.heartbeat(node_id)
    with contextlib.suppress(httpx.HTTPError, RefusedError, ValueError, RuntimeError):
        connection.deactivate(node_id)
