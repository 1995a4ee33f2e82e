"""Handing each message to the engine as it is sent.

Flower's engine looks for messages ten times a second, and each time searches them all for every node. That
is longer than a round of ours takes, and it grows with the square of the number of sites.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, Queue, SimpleQueue
from threading import Event
from unittest.mock import patch

from flwr.app import Message
from flwr.server.superlink.fleet.vce import vce_api
from flwr.server.superlink.linkstate.in_memory_linkstate import InMemoryLinkState
from flwr.supercore.date import now

_STOP_CHECK_S = 0.1


@contextmanager
def prompt_delivery() -> Iterator[None]:
    posted: SimpleQueue[Message] = SimpleQueue()
    store = InMemoryLinkState.store_message_ins

    def post(state: InMemoryLinkState, message: Message) -> str | None:
        if stored := store(state, message):
            message.metadata.delivered_at = now().isoformat()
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
