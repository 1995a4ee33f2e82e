"""The SuperLink's state: which sites are online, and the messages on their way to and from them."""

import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flwr.app import Error, Message
from flwr.app.message import remove_content_from_message
from flwr.common.constant import NOOP_ACCOUNT_NAME, NOOP_FLWR_AID, ErrorCode
from flwr.server.superlink.linkstate import LinkStateFactory
from flwr.supercore.constant import FLWR_IN_MEMORY_DB_NAME, NOOP_FEDERATION_ID, NodeStatus, TaskType
from flwr.supercore.object_store import NoObjectInStoreError, ObjectStoreFactory
from flwr.supercore.run import Run
from flwr.superlink.federation import NoOpFederationManager

from fedapnea.server.deployment.roster import Roster
from fedapnea.shared.protocol.handshake import HEARTBEAT_S
from fedapnea.shared.protocol.objects import join_message, list_objects, split_message

_log = logging.getLogger(__name__)


class RunEndedError(Exception):
    """The trainer speaks of a run that this process does not have."""


@dataclass
class _Question:
    message: Message
    reply: Message | None = None
    """Only its envelope, while the site is still uploading the content."""
    abandoned: bool = False


class MessageBroker:
    """Keeps nothing on disk: the roster says who is enrolled, and a checkpoint where a run stands.

    There is one run at a time, with no bundle, and a node has one question at a time.
    """

    def __init__(self, roster: Callable[[], Roster]) -> None:
        store = ObjectStoreFactory(FLWR_IN_MEMORY_DB_NAME)
        self.factory = LinkStateFactory(FLWR_IN_MEMORY_DB_NAME, NoOpFederationManager(), store)
        self._state = self.factory.state()
        self._objects = store.store()
        self._roster = roster
        self._run: Run | None = None
        self._questions: dict[int, _Question] = {}
        self._lock = threading.RLock()

    def admit(self, public_key: bytes) -> None:
        """Make way for an enrolled site that connects. Flower alone would refuse one that has just died."""
        with self._lock:
            node = self._state.get_node_id_by_public_key(public_key)
            if node is None:
                node = self._state.create_node(NOOP_FLWR_AID, NOOP_ACCOUNT_NAME, public_key, HEARTBEAT_S)
            self._state.deactivate_node(node)
            if (question := self._questions.get(node)) and question.message.metadata.delivered_at:
                question.abandoned = True
        _log.info("%s has connected.", self._roster().name_of(public_key.decode()))

    def online(self) -> dict[str, int]:
        """Return the nodes by their enrolled names. A revoked one has no name, and so is never among them."""
        roster, nodes = self._roster(), self._state.get_node_info(statuses=[NodeStatus.ONLINE])
        return {name: node.node_id for node in nodes if (name := roster.name_of(node.public_key.decode()))}

    def begin_run(self) -> Run:
        """Start a run, and drop whatever an earlier trainer left."""
        with self._lock:
            if self._run:
                self._state.stop_run(self._run.run_id)
                self._state.cleanup_run(self._run.run_id)
            self._questions.clear()
            run_id = self._state.create_run(
                None, None, None, {}, NOOP_FEDERATION_ID, None, NOOP_FLWR_AID, TaskType.SERVER_APP
            )
            (self._run,) = self._state.get_run_info(run_ids=[run_id])
            self._state.claim_task(self._run.primary_task_id or 0)
            self._state.activate_task(self._run.primary_task_id or 0)
            return self._run

    def keep_alive(self) -> int | None:
        """Return the run's number if it lives. Flower ends a run after a minute without this call."""
        run = self._run
        return (
            run.run_id if run and self._state.acknowledge_task_heartbeat(run.primary_task_id or 0) else None
        )

    def push(self, run_id: int, message: Message) -> str:
        """Put a question to a node, in place of any that it has not answered in time."""
        tree, objects = split_message(message)
        envelope, node = remove_content_from_message(message), message.metadata.dst_node_id
        with self._lock:
            self._check_run(run_id)
            self._withdraw(node)
            self._objects.preregister(run_id, tree)
            for name, content in objects.items():
                self._objects.put(name, content)
            self._state.store_message_ins(envelope)
            self._questions[node] = _Question(envelope)
        return tree.object_id

    def pull(self, run_id: int, message_ids: Sequence[str]) -> list[Message]:
        """Return the replies that are whole, and an error for each question that will get none."""
        replies = []
        with self._lock:
            self._check_run(run_id)
            online = set(self.online().values())
            for node, question in list(self._questions.items()):
                if question.message.metadata.message_id not in message_ids:
                    continue
                reply = self._reply_to(question) if node in online else _failure(question, "it went offline.")
                if reply is not None:
                    replies.append(reply)
                    self._withdraw(node)
        return replies

    def _reply_to(self, question: _Question) -> Message | None:
        asked = question.message.metadata
        if question.reply is None:
            question.reply = next(iter(self._state.get_message_res({asked.message_id}, asked.run_id)), None)
        if question.reply is not None:
            metadata = question.reply.metadata
            try:
                names = list_objects(self._objects.get_object_tree(metadata.message_id))
                objects = {name: self._objects.get(name) or b"" for name in names}
                if all(objects.values()):
                    return join_message(metadata, objects)
            except (NoObjectInStoreError, ValueError):
                return _failure(question, "its reply is malformed.")
        return _failure(question, "it was restarted or lost its connection.") if question.abandoned else None

    def _withdraw(self, node: int) -> None:
        if question := self._questions.pop(node, None):
            asked = question.message.metadata
            replies = [question.reply] if question.reply else []
            replies = replies or self._state.get_message_res({asked.message_id}, asked.run_id)
            self._state.delete_messages({asked.message_id})
            for message in (question.message, *replies):
                self._objects.delete(message.metadata.message_id)

    def _check_run(self, run_id: int) -> None:
        if self.keep_alive() != run_id:
            raise RunEndedError


def _failure(question: _Question, reason: str) -> Message:
    return Message(Error(ErrorCode.NODE_UNAVAILABLE, reason), reply_to=question.message)
