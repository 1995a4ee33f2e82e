"""Which sites are online, and the messages on their way to and from them."""

import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flwr.app import Message

from fedapnea.server.deployment.roster import Roster
from fedapnea.server.flower_adapter import Run, SuperLinkState, unavailable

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
        self.state = SuperLinkState()
        self._roster = roster
        self._run: Run | None = None
        self._questions: dict[int, _Question] = {}
        self._lock = threading.RLock()

    def admit(self, public_key: bytes) -> None:
        """Make way for an enrolled site that connects. Flower alone would refuse one that has just died."""
        with self._lock:
            node = self.state.reset_node(public_key)
            if (question := self._questions.get(node)) and question.message.metadata.delivered_at:
                question.abandoned = True
        _log.info("%s has connected.", self._roster().name_of(public_key.decode()))

    def online(self) -> dict[str, int]:
        """Return the nodes by their enrolled names. A revoked one has no name, and so is never among them."""
        roster, nodes = self._roster(), self.state.online_nodes()
        return {name: node for key, node in nodes.items() if (name := roster.name_of(key))}

    def begin_run(self) -> Run:
        """Start a run, and drop whatever an earlier trainer left."""
        with self._lock:
            if self._run:
                self.state.end_run(self._run)
            self._questions.clear()
            self._run = self.state.start_run()
            return self._run

    def keep_alive(self) -> int | None:
        """Return the run's number if it lives. It ends after a minute without this call."""
        run = self._run
        return run.run_id if run and self.state.renew_run(run) else None

    def push(self, run_id: int, message: Message) -> str:
        """Put a question to a node, in place of any that it has not answered in time."""
        node = message.metadata.dst_node_id
        with self._lock:
            self._check_run(run_id)
            self._withdraw(node)
            self._questions[node] = question = _Question(self.state.store(run_id, message))
        return question.message.metadata.message_id

    def pull(self, run_id: int, message_ids: Sequence[str]) -> list[Message]:
        """Return the replies that are whole, and an error for each question that will get none."""
        replies = []
        with self._lock:
            self._check_run(run_id)
            online = set(self.online().values())
            for node, question in list(self._questions.items()):
                asked = question.message
                if asked.metadata.message_id not in message_ids:
                    continue
                reply = self._reply_to(question) if node in online else unavailable(asked, "it went offline.")
                if reply is not None:
                    replies.append(reply)
                    self._withdraw(node)
        return replies

    def _reply_to(self, question: _Question) -> Message | None:
        question.reply = question.reply or self.state.take_reply_envelope(question.message)
        try:
            if question.reply and (whole := self.state.read(question.reply)):
                return whole
        except ValueError:
            return unavailable(question.message, "its reply is malformed.")
        if question.abandoned:
            return unavailable(question.message, "it was restarted or lost its connection.")
        return None

    def _withdraw(self, node: int) -> None:
        if question := self._questions.pop(node, None):
            self.state.delete(question.message, question.reply)

    def _check_run(self, run_id: int) -> None:
        if self.keep_alive() != run_id:
            raise RunEndedError
