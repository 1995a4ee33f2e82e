"""All that the server uses of Flower beyond its public names: the SuperLink's state, routes and formats."""

from base64 import b64decode
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from fastapi import Depends, FastAPI, HTTPException, Request
from flwr.app import Context, Error, Message, RecordDict
from flwr.app.message import remove_content_from_message
from flwr.common import constant, serde
from flwr.common.secure_aggregation.crypto.symmetric_encryption import generate_shared_key
from flwr.proto import message_pb2, run_pb2
from flwr.proto.fleet_pb2 import ActivateNodeRequest, PushMessagesRequest
from flwr.proto.node_pb2 import NodeInfo as NodeInfo
from flwr.proto.runtime_pb2 import PullAppMessagesRequest, PullAppMessagesResponse
from flwr.server.superlink.linkstate import LinkStateFactory
from flwr.supercore import constant as core
from flwr.supercore.error import http_error_translator
from flwr.supercore.object_store import NoObjectInStoreError, ObjectStoreFactory
from flwr.supercore.primitives.asymmetric import bytes_to_private_key, bytes_to_public_key, verify_signature
from flwr.supercore.protobuf.translation import ProtobufTranslationMiddleware
from flwr.supercore.run import Run as Run
from flwr.supercore.task_identity import TaskIdentity
from flwr.superlink.federation import NoOpFederationManager
from flwr.superlink.routers.fleet.node_auth import NodeAuthMiddleware
from flwr.superlink.routers.fleet.router import router
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware

from fedapnea.shared.protocol.flower_adapter import join_message, list_objects, split_message
from fedapnea.shared.protocol.handshake import HEARTBEAT_S


class SuperLinkState:
    """Nodes, runs and messages, in memory. An envelope is a message without its content."""

    def __init__(self) -> None:
        store = ObjectStoreFactory(core.FLWR_IN_MEMORY_DB_NAME)
        self.factory = LinkStateFactory(core.FLWR_IN_MEMORY_DB_NAME, NoOpFederationManager(), store)
        self._state, self._objects = self.factory.state(), store.store()

    def reset_node(self, public_key: bytes) -> int:
        """Return the key's node, offline and so free to connect."""
        node = self._state.get_node_id_by_public_key(public_key)
        if node is None:
            owner = constant.NOOP_FLWR_AID, constant.NOOP_ACCOUNT_NAME
            node = self._state.create_node(*owner, public_key, HEARTBEAT_S)
        self._state.deactivate_node(node)
        return node

    def online_nodes(self) -> dict[str, int]:
        """Return them by their public keys."""
        nodes = self._state.get_node_info(statuses=[core.NodeStatus.ONLINE])
        return {node.public_key.decode(): node.node_id for node in nodes}

    def start_run(self) -> Run:
        """The run has no bundle."""
        run_id = self._state.create_run(
            None,
            None,
            None,
            {},
            core.NOOP_FEDERATION_ID,
            None,
            constant.NOOP_FLWR_AID,
            core.TaskType.SERVER_APP,
        )
        (run,) = self._state.get_run_info(run_ids=[run_id])
        self._state.claim_task(run.primary_task_id or 0)
        self._state.activate_task(run.primary_task_id or 0)
        return run

    def renew_run(self, run: Run) -> bool:
        """Return whether it lives. Flower ends a run after a minute without this call."""
        return self._state.acknowledge_task_heartbeat(run.primary_task_id or 0)

    def end_run(self, run: Run) -> None:
        self._state.stop_run(run.run_id)
        self._state.cleanup_run(run.run_id)

    def store(self, run_id: int, message: Message) -> Message:
        """Offer a message to its node, and return its envelope."""
        tree, objects = split_message(message)
        self._objects.preregister(run_id, tree)
        for name, content in objects.items():
            self._objects.put(name, content)
        self._state.store_message_ins(envelope := remove_content_from_message(message))
        return envelope

    def take_reply_envelope(self, question: Message) -> Message | None:
        asked = question.metadata
        return next(iter(self._state.get_message_res({asked.message_id}, asked.run_id)), None)

    def read(self, envelope: Message) -> Message | None:
        """Return None while the content is still being uploaded. Raises ValueError if it is malformed."""
        try:
            names = list_objects(self._objects.get_object_tree(envelope.metadata.message_id))
        except NoObjectInStoreError as error:
            raise ValueError("The message has no content.") from error
        objects = {name: self._objects.get(name) or b"" for name in names}
        return join_message(envelope.metadata, objects) if all(objects.values()) else None

    def delete(self, question: Message, reply: Message | None) -> None:
        reply = reply or self.take_reply_envelope(question)
        self._state.delete_messages({question.metadata.message_id})
        for message in filter(None, (question, reply)):
            self._objects.delete(message.metadata.message_id)


def fleet_routes(state: SuperLinkState, on_connect: Callable[[bytes], None]) -> FastAPI:
    """Flower's fleet routes and node authentication. `on_connect` hears a node's key before Flower does."""

    def screen(request: Request) -> None:
        match request.state.protobuf_request:
            case ActivateNodeRequest(public_key=key):
                on_connect(key)
            case PushMessagesRequest() as pushed if not _is_own_reply(pushed):
                raise HTTPException(400, "A site may send only its own reply, of one payload.")

    middleware = [
        Middleware(BaseHTTPMiddleware, dispatch=http_error_translator),
        Middleware(ProtobufTranslationMiddleware),
        Middleware(NodeAuthMiddleware),
    ]
    app = FastAPI(openapi_url=None, middleware=middleware)
    app.state.linkstate_factory = state.factory
    app.state.enable_supernode_auth = True
    app.include_router(router, dependencies=[Depends(screen)])
    return app


def _is_own_reply(pushed: PushMessagesRequest) -> bool:
    """Flower would let a node answer in another's name, or put a question in the server's."""
    try:
        (message,), (tree,) = pushed.messages_list, pushed.message_object_trees
        list_objects(tree)
    except ValueError:
        return False
    metadata = message.metadata
    is_reply = bool(metadata.reply_to_message_id) and metadata.message_id == tree.object_id
    return is_reply and metadata.src_node_id == pushed.node.node_id


@dataclass(frozen=True)
class Signature:
    """A node's signature of the time at which it sent a request."""

    public_key: str
    timestamp: str
    value: bytes

    @classmethod
    def from_headers(cls, headers: Mapping[str, str]) -> "Signature":
        """Raises KeyError or ValueError if the request is not signed."""
        key = b64decode(headers[core.FLEET_HTTP_PUBLIC_KEY_HEADER], validate=True).decode("ascii")
        value = b64decode(headers[core.FLEET_HTTP_SIGNATURE_HEADER], validate=True)
        return cls(key, headers[constant.TIMESTAMP_HEADER], value)

    def is_valid(self) -> bool:
        key = bytes_to_public_key(self.public_key.encode())
        return verify_signature(key, self.timestamp.encode(), self.value)


def pairwise_secret(private_key: bytes, public_key: bytes) -> bytes:
    """Return the secret from which two sites made their mask in SecAgg+."""
    return generate_shared_key(bytes_to_private_key(private_key), bytes_to_public_key(public_key))


def unavailable(question: Message, reason: str) -> Message:
    return Message(Error(constant.ErrorCode.NODE_UNAVAILABLE, reason), reply_to=question)


def send_as_server(run: Run) -> None:
    """A new `Message` takes its sender from here."""
    TaskIdentity.run_id = run.run_id
    TaskIdentity.task_id = run.primary_task_id or 0
    TaskIdentity.node_id = constant.SUPERLINK_NODE_ID


def server_context(run: Run) -> Context:
    return Context(run.run_id, constant.SUPERLINK_NODE_ID, {}, RecordDict(), {})


def encode_run(run: Run) -> bytes:
    return serde.run_to_proto(run).SerializeToString()


def decode_run(content: bytes) -> Run:
    return serde.run_from_proto(run_pb2.Run.FromString(content))


def encode_message(message: Message) -> bytes:
    return serde.message_to_proto(message).SerializeToString()


def decode_message(content: bytes) -> Message:
    return serde.message_from_proto(message_pb2.Message.FromString(content))


def encode_message_ids(message_ids: Iterable[str]) -> bytes:
    return PullAppMessagesRequest(message_ids=message_ids).SerializeToString()


def decode_message_ids(content: bytes) -> list[str]:
    return list(PullAppMessagesRequest.FromString(content).message_ids)


def encode_replies(replies: Iterable[Message]) -> bytes:
    return PullAppMessagesResponse(messages_list=map(serde.message_to_proto, replies)).SerializeToString()


def decode_replies(content: bytes) -> list[Message]:
    return list(map(serde.message_from_proto, PullAppMessagesResponse.FromString(content).messages_list))
