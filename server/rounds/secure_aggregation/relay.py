"""What Flower's workflow takes for a grid. Its messages go out as payloads, which sites check and log."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flwr.app import ConfigRecord, Message, RecordDict
from flwr.common import Code, FitRes, Parameters, Status, ndarray_to_bytes
from flwr.common.secure_aggregation.secaggplus_constants import RECORD_KEY_CONFIGS, Key
from flwr.compat.common.recorddict_compat import fitres_to_recorddict

from fedapnea.shared.privacy.masking import MASKED
from fedapnea.shared.protocol.messages import Mask, Masked, Payload, Request, Summable

Exchange = Callable[[Mapping[str, Payload[Request]]], Mapping[str, Payload[Masked]]]
"""Takes each site its own request, and returns the validated replies of those that answered."""


@dataclass(frozen=True)
class Relay:
    exchange: Exchange
    request: Payload[Summable]
    sites: Sequence[str]
    """Flower knows each by its place here, counted from 1."""

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        asked = {self.sites[message.metadata.dst_node_id - 1]: message for message in messages}
        replies = self.exchange({site: self._payload(message) for site, message in asked.items()})
        return [Message(_content(reply), reply_to=asked[site]) for site, reply in replies.items()]

    def _payload(self, message: Message) -> Payload[Request]:
        configs: Any = dict(message.content[RECORD_KEY_CONFIGS])
        stage = Mask(
            stage=configs.pop(Key.STAGE), member=message.metadata.dst_node_id, members=len(self.sites)
        )
        match stage.stage:
            case "setup":
                return Payload(stage)
            case "share_keys":
                keys = {
                    f"{member}.pk{n}": key
                    for member, pair in configs.items()
                    for n, key in enumerate(pair, 1)
                }
                return Payload(stage, sealed=keys)
            case "collect_masked_vectors":
                shares = zip(map(str, configs[Key.SOURCE_LIST]), configs[Key.CIPHERTEXT_LIST], strict=True)
                stage = stage.model_copy(update={"question": self.request.body})
                return Payload(stage, self.request.weights, self.request.teacher_weights, dict(shares))
            case "unmask":
                return Payload(stage.model_copy(update={"present": tuple(configs[Key.ACTIVE_NODE_ID_LIST])}))


def _content(reply: Payload[Masked]) -> RecordDict:
    content, sealed = RecordDict(), reply.sealed
    configs: dict[str, Any]
    match reply.body.stage:
        case "setup":
            configs = {Key.PUBLIC_KEY_1: sealed["pk1"], Key.PUBLIC_KEY_2: sealed["pk2"]}
        case "share_keys":
            configs = {Key.DESTINATION_LIST: [*map(int, sealed)], Key.CIPHERTEXT_LIST: [*sealed.values()]}
        case "collect_masked_vectors":
            # Flower puts a site's weight first. Ours is always 1, since the examples are in the vector.
            parts = np.split(np.frombuffer(sealed["vector"], MASKED).astype(np.int64), [1])
            configs = {Key.MASKED_PARAMETERS: [*map(ndarray_to_bytes, parts)]}
            content = fitres_to_recorddict(FitRes(Status(Code.OK, ""), Parameters([], ""), 1, {}), False)
        case "unmask":
            configs = {Key.NODE_ID_LIST: [*map(int, sealed)], Key.SHARE_LIST: [*sealed.values()]}
    content[RECORD_KEY_CONFIGS] = ConfigRecord(configs)
    return content
