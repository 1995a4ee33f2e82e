"""The trainer's side of the admin API: a Flower `Grid` for the `ServerApp`."""

import time
from collections.abc import Iterable

import httpx
from flwr.app import Message, RecordDict
from flwr.common.constant import SUPERLINK_NODE_ID
from flwr.common.serde import message_from_proto, message_to_proto, run_from_proto
from flwr.proto.node_pb2 import NodeInfo
from flwr.proto.run_pb2 import Run as ProtoRun
from flwr.proto.runtime_pb2 import PullAppMessagesRequest, PullAppMessagesResponse
from flwr.serverapp import Grid
from flwr.supercore.run import Run
from flwr.supercore.task_identity import TaskIdentity

from fedapnea.shared.core.errors import FedapneaError


class ServerGoneError(FedapneaError):
    """The server stopped under the trainer."""


class AdminGrid(Grid):
    """Flower's own `HttpGrid` cannot use a socket file, and blocks on a site that died in mid-upload."""

    def __init__(self, client: httpx.Client) -> None:
        self._client = client
        self.set_run(run_from_proto(ProtoRun.FromString(self._call("POST", "/runs").content)))

    def set_run(self, run: Run) -> None:
        self._run = run
        # A new `Message` takes its sender from here.
        TaskIdentity.run_id = run.run_id
        TaskIdentity.task_id = run.primary_task_id or 0
        TaskIdentity.node_id = SUPERLINK_NODE_ID

    @property
    def run(self) -> Run:
        return self._run

    def create_message(
        self,
        content: RecordDict,
        message_type: str,
        dst_node_id: int,
        group_id: str,
        ttl: float | None = None,
    ) -> Message:
        return Message(content, dst_node_id, message_type, ttl=ttl, group_id=group_id)

    def get_nodes(self) -> list[NodeInfo]:
        return [
            NodeInfo(node_id=node, name=name) for name, node in self._call("GET", "/nodes").json().items()
        ]

    def get_node_ids(self) -> list[int]:
        return [node.node_id for node in self.get_nodes()]

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        bodies = (message_to_proto(message).SerializeToString() for message in messages)
        return [self._call("POST", f"/runs/{self._run.run_id}/push", body).json() for body in bodies]

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        body = PullAppMessagesRequest(message_ids=message_ids).SerializeToString()
        answer = self._call("POST", f"/runs/{self._run.run_id}/pull", body).content
        return [
            message_from_proto(reply) for reply in PullAppMessagesResponse.FromString(answer).messages_list
        ]

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        awaited, started = set(self.push_messages(messages)), time.monotonic()
        replies: list[Message] = []
        while awaited and (timeout is None or time.monotonic() - started < timeout):
            replies += self.pull_messages(awaited)
            awaited -= {reply.metadata.reply_to_message_id for reply in replies}
        return replies

    def _call(self, method: str, path: str, body: bytes = b"") -> httpx.Response:
        headers = {"content-type": "application/octet-stream"}
        try:
            return self._client.request(method, path, content=body, headers=headers).raise_for_status()
        except httpx.HTTPError as error:
            raise ServerGoneError("The server stopped or failed: see its log, and start it again.") from error
