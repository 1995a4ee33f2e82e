"""All that a site uses of Flower beyond its public names: the fleet client, and the SecAgg+ mod."""

import ssl
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import httpx
import numpy as np
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey
from flwr.app import DEFAULT_TTL, ConfigRecord, Context, Error, Message, MessageType, Metadata, RecordDict
from flwr.app.message import make_message, remove_content_from_message
from flwr.client.mod import secaggplus_mod
from flwr.common import Code, FitRes, Status, bytes_to_ndarray, ndarrays_to_parameters
from flwr.common.constant import ErrorCode
from flwr.common.secure_aggregation.secaggplus_constants import RECORD_KEY_CONFIGS, RECORD_KEY_STATE, Key
from flwr.common.serde import message_to_proto
from flwr.common.serde_utils import metadata_from_proto
from flwr.compat.common.recorddict_compat import fitres_to_recorddict
from flwr.proto import fleet_pb2 as fleet
from flwr.proto.heartbeat_pb2 import SendNodeHeartbeatRequest
from flwr.proto.message_pb2 import ConfirmMessageReceivedRequest, PullObjectRequest, PushObjectRequest
from flwr.proto.node_pb2 import Node
from flwr.supercore.protobuf.client import ProtobufCall, ProtobufRequestContext
from flwr.supernode.fleet_http_client import FleetHttpClient
from flwr.supernode.node_auth_http_interceptor import NodeAuthHttpInterceptor

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.privacy.expansion import expand
from fedapnea.shared.privacy.masking import MASKED, MODULUS, MaskingParameters
from fedapnea.shared.protocol.flower_adapter import join_message, list_objects, split_message
from fedapnea.shared.protocol.handshake import HEARTBEAT_S
from fedapnea.shared.protocol.messages import MaskingStage

_mod = vars(sys.modules[secaggplus_mod.__module__])
if "pseudo_rand_gen" not in _mod:
    raise ImportError("This version of Flower makes its masks in a way that fedapnea does not know.")
_mod["pseudo_rand_gen"] = expand  # Flower has no setting for it.


def failure(question: Message, reason: str) -> Message:
    return Message(Error(ErrorCode.CLIENT_APP_RAISED_EXCEPTION, reason), reply_to=question)


class FleetClient(FleetHttpClient):
    """Signs each request with the site's key, and passes it through `transmit`."""

    def __init__(self, url: str, key: EllipticCurvePrivateKey, http: httpx.Client) -> None:
        signer = NodeAuthHttpInterceptor(key, key.public_key())
        super().__init__(url, interceptors=(signer, self), verify=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        self._client.close()
        self._client = http

    def transmit(self, request: httpx.Request, send: Callable[[], httpx.Response]) -> httpx.Response:
        return send()

    def intercept(self, context: ProtobufRequestContext, call_next: ProtobufCall) -> httpx.Response:
        return self.transmit(context.request, lambda: call_next(context))

    def post(self, path: str, timeout_s: float | None) -> httpx.Response:
        request = self._client.build_request("POST", self._base_url + path, timeout=timeout_s)
        return self._send(ProtobufRequestContext(path, Node(), request))

    def activate(self, public_key: str) -> int:
        request = fleet.ActivateNodeRequest(public_key=public_key.encode(), heartbeat_interval=HEARTBEAT_S)
        return self.ActivateNode(request).node_id

    def heartbeat(self, node_id: int) -> None:
        node = Node(node_id=node_id)
        self.SendNodeHeartbeat(SendNodeHeartbeatRequest(node=node, heartbeat_interval=HEARTBEAT_S))

    def deactivate(self, node_id: int) -> None:
        self.DeactivateNode(fleet.DeactivateNodeRequest(node_id=node_id))

    def pull(self, node_id: int) -> Message | None:
        """Return the next question, if there is one. Raises ValueError for one that is malformed."""
        node = Node(node_id=node_id)
        pulled = self.PullMessages(fleet.PullMessagesRequest(node=node))
        if not pulled.messages_list:
            return None
        (envelope,), (tree,) = pulled.messages_list, pulled.message_object_trees
        metadata = metadata_from_proto(envelope.metadata)
        requests = (
            PullObjectRequest(node=node, run_id=metadata.run_id, object_id=name)
            for name in list_objects(tree)
        )
        objects = {request.object_id: self.PullObject(request).object_content for request in requests}
        self.ConfirmMessageReceived(
            ConfirmMessageReceivedRequest(node=node, run_id=metadata.run_id, message_object_id=tree.object_id)
        )
        return join_message(metadata, objects)

    def push(self, node_id: int, reply: Message) -> None:
        node, (tree, objects) = Node(node_id=node_id), split_message(reply)
        envelope = message_to_proto(remove_content_from_message(reply))
        pushed = self.PushMessages(
            fleet.PushMessagesRequest(node=node, messages_list=[envelope], message_object_trees=[tree])
        )
        # The message itself is last, and completes the reply. A reply that comes too late is not wanted.
        for name in (name for name in objects if name in pushed.objects_to_push):
            self.PushObject(
                PushObjectRequest(
                    node=node,
                    run_id=reply.metadata.run_id,
                    session_id=pushed.session_id,
                    object_id=name,
                    object_content=objects[name],
                )
            )


@dataclass(frozen=True)
class SecAggMember:
    """One member's four stages of SecAgg+. The round's keys are in `context` until the last of them."""

    context: Context
    member: int
    params: MaskingParameters

    @property
    def has_keys(self) -> bool:
        begun = self.context.state.config_records.get(RECORD_KEY_STATE, ConfigRecord())
        return (begun.get("nid"), begun.get("sample_num")) == (self.member, self.params.members)

    def make_keys(self) -> tuple[bytes, bytes]:
        terms = {
            Key.SAMPLE_NUMBER: self.params.members,
            Key.SHARE_NUMBER: self.params.members,
            Key.THRESHOLD: self.params.threshold,
            Key.CLIPPING_RANGE: float(self.params.largest_digit),
            Key.TARGET_RANGE: self.params.base,
            Key.MOD_RANGE: MODULUS,
            Key.MAX_WEIGHT: 1.0,
        }
        made = self._run("setup", terms)
        return made[Key.PUBLIC_KEY_1], made[Key.PUBLIC_KEY_2]

    def share_keys(self, public_keys: Mapping[int, Sequence[bytes]]) -> dict[int, bytes]:
        """Return the encrypted shares for each other member."""
        made = self._run("share_keys", {str(member): list(pair) for member, pair in public_keys.items()})
        return dict(zip(made[Key.DESTINATION_LIST], made[Key.CIPHERTEXT_LIST], strict=True))

    def mask(self, shares: Mapping[int, bytes], digits: Callable[[], FloatArray]) -> bytes:
        """Return `params.base`, which is Flower's weight of one, and then the digits, made positive."""
        received = {Key.SOURCE_LIST: list(shares), Key.CIPHERTEXT_LIST: list(shares.values())}
        parts = self._run("collect_masked_vectors", received, digits)[Key.MASKED_PARAMETERS]
        return np.concatenate([bytes_to_ndarray(part) for part in parts]).astype(MASKED).tobytes()

    def unmask(self, present: list[int], gone: list[int]) -> dict[int, bytes]:
        """Return a share of each present member's seed, and of each other member's private key."""
        made = self._run("unmask", {Key.ACTIVE_NODE_ID_LIST: present, Key.DEAD_NODE_ID_LIST: gone})
        del self.context.state[RECORD_KEY_STATE]
        return dict(zip(made[Key.NODE_ID_LIST], made[Key.SHARE_LIST], strict=True))

    def _run(
        self, stage: MaskingStage, configs: Mapping[str, Any], digits: Callable[[], FloatArray] | None = None
    ) -> Any:
        def contribute(message: Message, _: Context) -> Message:
            result = FitRes(Status(Code.OK, ""), ndarrays_to_parameters([digits()] if digits else []), 1, {})
            return make_message(message.metadata, fitres_to_recorddict(result, keep_input=False))

        metadata = Metadata(
            self.context.run_id, "stage", 0, self.member, "", "", time.time(), DEFAULT_TTL, MessageType.TRAIN
        )
        content = RecordDict({RECORD_KEY_CONFIGS: ConfigRecord({Key.STAGE: stage, **configs})})
        reply = secaggplus_mod(make_message(metadata, content), self.context, contribute)
        return reply.content[RECORD_KEY_CONFIGS]
