"""The operator's routes. They are served on a socket file, and never on a port."""

import time
from typing import Annotated

from fastapi import Body, FastAPI, Response

from fedapnea.server import flower_adapter
from fedapnea.server.transport.broker import MessageBroker, RunEndedError

_HOLD_S = 0.5  # A pull is held this long for a reply, which spares the trainer from asking all the time.
_LOOK_S = 0.02

Protobuf = Annotated[bytes, Body()]


def make_admin_app(broker: MessageBroker, max_request_bytes: int) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.add_exception_handler(RunEndedError, lambda request, error: Response(status_code=410))

    @app.get("/nodes")
    def nodes() -> dict[str, int]:
        return broker.online()

    @app.get("/max-request-bytes")
    def limit() -> int:
        return max_request_bytes

    @app.post("/runs")
    def begin() -> Response:
        return Response(flower_adapter.encode_run(broker.begin_run()))

    @app.post("/runs/{run_id}/push")
    def push(run_id: int, body: Protobuf) -> str:
        return broker.push(run_id, flower_adapter.decode_message(body))

    @app.post("/runs/{run_id}/pull")
    def pull(run_id: int, body: Protobuf) -> Response:
        awaited = flower_adapter.decode_message_ids(body)
        give_up = time.monotonic() + _HOLD_S
        while not (replies := broker.pull(run_id, awaited)) and time.monotonic() < give_up:
            time.sleep(_LOOK_S)
        return Response(flower_adapter.encode_replies(replies))

    return app
