"""The trainer's side of the admin API: a Flower `Grid` for the `ServerApp`."""

import time
from collections.abc import Iterable

import httpx
from flwr.app import Message, RecordDict
from flwr.serverapp import Grid

from fedapnea.server import flower_adapter
from fedapnea.server.flower_adapter import NodeInfo, Run
from fedapnea.shared.core.errors import FedapneaError


class ServerGoneError(FedapneaError):
    """The server stopped under the trainer."""


class AdminGrid(Grid):
    """Flower's own `HttpGrid` cannot use a socket file, and blocks on a site that died in mid-upload."""

    def __init__(self, client: httpx.Client) -> None:
        self._client = client
        self.set_run(flower_adapter.decode_run(self._call("POST", "/runs").content))

    def set_run(self, run: Run) -> None:
        self._run = run
        flower_adapter.send_as_server(run)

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

    def max_reply_bytes(self) -> int:
        """The running server's limit, whatever server.toml says by now."""
        return self._call("GET", "/max-request-bytes").json()

    def get_nodes(self) -> list[NodeInfo]:
        return [
            NodeInfo(node_id=node, name=name) for name, node in self._call("GET", "/nodes").json().items()
        ]

    def get_node_ids(self) -> list[int]:
        return [node.node_id for node in self.get_nodes()]

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        bodies = map(flower_adapter.encode_message, messages)
        return [self._call("POST", f"/runs/{self._run.run_id}/push", body).json() for body in bodies]

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        body = flower_adapter.encode_message_ids(message_ids)
        answer = self._call("POST", f"/runs/{self._run.run_id}/pull", body).content
        return flower_adapter.decode_replies(answer)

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
