"""One stay online: from activation, through heartbeats and messages, to leaving."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import httpx
from flwr.app import Message
from flwr.app.message import remove_content_from_message
from flwr.common.serde import message_to_proto
from flwr.common.serde_utils import metadata_from_proto
from flwr.proto.fleet_pb2 import (
    ActivateNodeRequest,
    DeactivateNodeRequest,
    PullMessagesRequest,
    PushMessagesRequest,
)
from flwr.proto.heartbeat_pb2 import SendNodeHeartbeatRequest
from flwr.proto.message_pb2 import ConfirmMessageReceivedRequest, PullObjectRequest, PushObjectRequest
from flwr.proto.node_pb2 import Node

from fedapnea.client.node.transport.connection import Connection, RefusedError
from fedapnea.shared.protocol.handshake import HEARTBEAT_S
from fedapnea.shared.protocol.objects import join_message, list_objects, split_message

_FAREWELL_S = 2.0


@dataclass(frozen=True)
class Session:
    connection: Connection
    node: Node

    def receive(self) -> Message | None:
        """Return the next question, if there is one. Raises ValueError for one that is malformed."""
        pulled = self.connection.PullMessages(PullMessagesRequest(node=self.node))
        if not pulled.messages_list:
            return None
        (envelope,), (tree,) = pulled.messages_list, pulled.message_object_trees
        metadata = metadata_from_proto(envelope.metadata)
        requests = (
            PullObjectRequest(node=self.node, run_id=metadata.run_id, object_id=name)
            for name in list_objects(tree)
        )
        objects = {
            request.object_id: self.connection.PullObject(request).object_content for request in requests
        }
        self.connection.ConfirmMessageReceived(
            ConfirmMessageReceivedRequest(
                node=self.node, run_id=metadata.run_id, message_object_id=tree.object_id
            )
        )
        return join_message(metadata, objects)

    def send(self, reply: Message) -> None:
        tree, objects = split_message(reply)
        envelope = message_to_proto(remove_content_from_message(reply))
        pushed = self.connection.PushMessages(
            PushMessagesRequest(node=self.node, messages_list=[envelope], message_object_trees=[tree])
        )
        # The message itself is last, and completes the reply. A reply that comes too late is not wanted.
        for name in (name for name in objects if name in pushed.objects_to_push):
            self.connection.PushObject(
                PushObjectRequest(
                    node=self.node,
                    run_id=reply.metadata.run_id,
                    session_id=pushed.session_id,
                    object_id=name,
                    object_content=objects[name],
                )
            )


@contextlib.contextmanager
def go_online(connection: Connection) -> Iterator[Session]:
    """Yield a session that the server sees as online, however long the block is busy."""
    request = ActivateNodeRequest(public_key=connection.public_key.encode(), heartbeat_interval=HEARTBEAT_S)
    node = Node(node_id=connection.ActivateNode(request).node_id)
    leaving = threading.Event()
    heart = threading.Thread(target=_beat, args=(connection, node, leaving), daemon=True)
    heart.start()
    try:
        yield Session(connection, node)
    finally:
        leaving.set()
        heart.join(_FAREWELL_S)  # A server that hangs must not hold up a site that is told to stop.


def _beat(connection: Connection, node: Node, leaving: threading.Event) -> None:
    """A failure here is left for the main loop, which meets it too."""
    while not leaving.wait(HEARTBEAT_S / 2):
        with contextlib.suppress(httpx.HTTPError, RefusedError, ValueError):
            connection.SendNodeHeartbeat(SendNodeHeartbeatRequest(node=node, heartbeat_interval=HEARTBEAT_S))
    with contextlib.suppress(httpx.HTTPError, RefusedError, ValueError, RuntimeError):
        connection.DeactivateNode(DeactivateNodeRequest(node_id=node.node_id))
