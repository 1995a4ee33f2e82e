"""The operator's routes. They are served on a socket file, and never on a port."""

import time
from typing import Annotated

from fastapi import Body, FastAPI, Response
from flwr.common.serde import message_from_proto, message_to_proto, run_to_proto
from flwr.proto.message_pb2 import Message as ProtoMessage
from flwr.proto.runtime_pb2 import PullAppMessagesRequest, PullAppMessagesResponse

from fedapnea.server.transport.broker import MessageBroker, RunEndedError

_HOLD_S = 0.5  # A pull is held this long for a reply, which spares the trainer from asking all the time.
_LOOK_S = 0.02

Protobuf = Annotated[bytes, Body()]


def make_admin_app(broker: MessageBroker) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.add_exception_handler(RunEndedError, lambda request, error: Response(status_code=410))

    @app.get("/nodes")
    def nodes() -> dict[str, int]:
        return broker.online()

    @app.post("/runs")
    def begin() -> Response:
        return Response(run_to_proto(broker.begin_run()).SerializeToString())

    @app.post("/runs/{run_id}/push")
    def push(run_id: int, body: Protobuf) -> str:
        return broker.push(run_id, message_from_proto(ProtoMessage.FromString(body)))

    @app.post("/runs/{run_id}/pull")
    def pull(run_id: int, body: Protobuf) -> Response:
        awaited = list(PullAppMessagesRequest.FromString(body).message_ids)
        give_up = time.monotonic() + _HOLD_S
        while not (replies := broker.pull(run_id, awaited)) and time.monotonic() < give_up:
            time.sleep(_LOOK_S)
        answer = PullAppMessagesResponse(messages_list=map(message_to_proto, replies))
        return Response(answer.SerializeToString())

    return app
