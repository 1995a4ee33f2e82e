"""All that the engine uses of Flower beyond its public names."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from queue import Empty, Queue, SimpleQueue
from threading import Event
from unittest.mock import patch

from flwr.app import Message
from flwr.clientapp import ClientApp
from flwr.server.superlink.fleet.vce import vce_api
from flwr.server.superlink.linkstate.in_memory_linkstate import InMemoryLinkState
from flwr.serverapp import ServerApp
from flwr.simulation import run_simulation

_STOP_CHECK_S = 0.1


def run_engine(server: ServerApp, client: ClientApp, nodes: int, resources: Mapping[str, float]) -> None:
    """Run the two apps on the Ray that this process has joined. Each node reserves `resources`."""
    with _prompt_delivery():
        run_simulation(server, client, nodes, backend_config={"client_resources": dict(resources)})


@contextmanager
def _prompt_delivery() -> Iterator[None]:
    """Hand each message to the engine as it is sent.

    Flower looks for messages ten times a second, and each time searches them all for every node. That is
    longer than a round of ours takes, and it grows with the square of the number of sites.
    """
    posted: SimpleQueue[Message] = SimpleQueue()
    store = InMemoryLinkState.store_message_ins

    def post(state: InMemoryLinkState, message: Message) -> str | None:
        if stored := store(state, message):
            message.metadata.delivered_at = datetime.now(UTC).isoformat()
            posted.put(message)
        return stored

    def deliver(state: object, queue: Queue[Message], nodes: object, stop: Event) -> None:
        while not stop.is_set():
            with suppress(Empty):
                queue.put(posted.get(timeout=_STOP_CHECK_S))

    with (
        patch.object(InMemoryLinkState, "store_message_ins", post),
        patch.object(vce_api, "add_messages_to_queue", deliver),
    ):
        yield
