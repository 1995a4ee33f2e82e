"""The consortium behind a Flower grid. Every wait has a deadline, and every failure a name."""

import time
from collections.abc import Mapping, Sequence

from flwr.app import Message, MessageType
from flwr.serverapp import Grid

from fedapnea.server.rounds.consortium import Answers, R, RefusalError, SiteError
from fedapnea.server.rounds.secure_aggregation.summing import secure_sum
from fedapnea.server.rounds.validation import validate_reply
from fedapnea.shared.protocol.messages import (
    REPLIES,
    DatasetSummary,
    Describe,
    Masked,
    Payload,
    Reply,
    Request,
    Summable,
)
from fedapnea.shared.protocol.serialization import REFUSED, VersionError, count_bytes, pack, unpack
from fedapnea.shared.protocol.settings import JobSettings

_POLL_S = 0.002  # For each answer that is awaited, since a look costs time for each.
_LONGEST_POLL_S = 0.25
_ARRIVAL_S = 300.0  # The first answer also waits for the engine to start.
_SPARE_TTL_S = 3600.0  # Flower must not expire a message before its deadline, whatever a site's clock says.
_LONGEST_REASON = 500


class GridClient:
    """Takes requests to several nodes, and brings back what each of them made of its own."""

    def __init__(self, grid: Grid) -> None:
        self.bytes_sent = 0
        self.job = ""
        """Tells the sites which of several jobs a message belongs to."""
        self.settings: JobSettings | None = None
        """That job's, which the sites hear at the start."""
        self._grid = grid

    def exchange(
        self,
        requests: Mapping[str, Payload[Request]],
        nodes: Mapping[str, int],
        deadline_s: float,
        *,
        fail_fast: bool = False,
    ) -> dict[str, Payload[Reply] | SiteError]:
        """Return each named node's reply, or why there is none. `fail_fast` stops at the first failure."""
        awaited = self.send(requests, nodes, deadline_s)
        answers = self.receive(awaited, deadline_s, fail_fast=fail_fast)
        if fail_fast and any(isinstance(answer, SiteError) for answer in answers.values()):
            return answers
        for site in awaited.values():
            silent = ", ".join(sorted(awaited.values())) if fail_fast else site
            answers[site] = SiteError(f"No answer within {deadline_s:g} s from {silent}. Raise --deadline?")
        return answers

    def send(
        self, requests: Mapping[str, Payload[Request]], nodes: Mapping[str, int], deadline_s: float
    ) -> dict[str, str]:
        """Return the site that each message went to, by the message's identifier."""
        packed, ttl = (
            {request: pack(request) for request in set(requests.values())},
            deadline_s + _SPARE_TTL_S,
        )
        messages = [
            Message(packed[request], nodes[site], MessageType.QUERY, ttl=ttl, group_id=self.job)
            for site, request in requests.items()
        ]
        self.bytes_sent += sum(count_bytes(message.content) for message in messages)
        return dict(zip(self._grid.push_messages(messages), requests, strict=True))

    def receive(
        self, awaited: dict[str, str], wait_s: float, *, fail_fast: bool = False
    ) -> dict[str, Payload[Reply] | SiteError]:
        """Look for replies at least once, and take those that came out of `awaited`."""
        answers: dict[str, Payload[Reply] | SiteError] = {}
        began, waited_s = time.monotonic(), 0.0
        while awaited and waited_s <= wait_s:
            time.sleep(min(max(_POLL_S * len(awaited), waited_s / 20), _LONGEST_POLL_S))
            for message in self._grid.pull_messages(list(awaited)):
                site = awaited.pop(message.metadata.reply_to_message_id)
                answers[site] = self._open(message, site)
                if fail_fast and isinstance(answers[site], SiteError):
                    return answers
            waited_s = time.monotonic() - began
        return answers

    def _open(self, message: Message, site: str) -> Payload[Reply] | SiteError:
        if message.has_error():
            # It goes to a terminal and a log, and a site may have put anything in it.
            reason = "".join(
                c if c.isprintable() else " " for c in (message.error.reason or "")[:_LONGEST_REASON]
            )
            if message.error.code == REFUSED:
                return RefusalError(f"{site} refused: {reason}")
            return SiteError(f"{site} failed: {reason}")
        self.bytes_sent += count_bytes(message.content)
        try:
            return unpack(message.content, REPLIES)
        except VersionError as error:
            return SiteError(f"{site} cannot take part. {error}")
        except (KeyError, ValueError):
            return SiteError(f"{site} sent a reply that breaks the schema, such as a count out of range.")


class GridConsortium(GridClient):
    """A fixed number of sites that must all answer: the first failure ends the job. For simulations."""

    def __init__(self, grid: Grid, *, sites: int, deadline_s: float) -> None:
        super().__init__(grid)
        self._sites = sites
        self._deadline_s = deadline_s
        self._nodes: dict[str, int] = {}
        self._summaries: dict[str, DatasetSummary] = {}

    def describe_sites(self) -> Mapping[str, DatasetSummary]:
        timeout_s = max(self._deadline_s, _ARRIVAL_S)
        give_up = time.monotonic() + timeout_s
        while len(present := list(self._grid.get_node_ids())) < self._sites:
            if time.monotonic() > give_up:
                raise SiteError(f"Only {len(present)} of {self._sites} sites came within {timeout_s:g} s.")
            time.sleep(_POLL_S * self._sites)
        nodes = {f"node {node}": node for node in present}
        self._nodes, self._summaries = {}, {}
        requests = dict.fromkeys(nodes, Payload(Describe(job=self.settings)))
        for name, reply in self._demand(requests, nodes, timeout_s).items():
            if not isinstance(summary := reply.body, DatasetSummary):
                raise SiteError(f"{name} answered another question than the one asked.")
            self._nodes[summary.site], self._summaries[summary.site] = nodes[name], summary
        return dict(sorted(self._summaries.items()))

    def ask(
        self, request: Payload[Request], sites: Sequence[str], expect: type[R]
    ) -> Mapping[str, Payload[R]]:
        return self._ask_each(dict.fromkeys(sites, request), expect)

    def aggregate_securely(self, request: Payload[Summable], sites: Sequence[str]) -> Answers[Reply]:
        if total := secure_sum(lambda requests: self._ask_each(requests, Masked), request, sites):
            return total
        raise SiteError(f"{' and '.join(sites)} are too few for secure aggregation.")

    def _ask_each(self, requests: Mapping[str, Payload[Request]], expect: type[R]) -> dict[str, Payload[R]]:
        replies = self._demand(requests, self._nodes, self._deadline_s)
        return {
            site: validate_reply(self._summaries[site], requests[site], replies[site], expect)
            for site in requests
        }

    def _demand(
        self, requests: Mapping[str, Payload[Request]], nodes: Mapping[str, int], deadline_s: float
    ) -> dict[str, Payload[Reply]]:
        replies = {}
        for site, answer in self.exchange(requests, nodes, deadline_s, fail_fast=True).items():
            if isinstance(answer, SiteError):
                raise answer
            replies[site] = answer
        return replies
