"""The consortium of real hospitals, which come and go."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from flwr.serverapp import Grid

from fedapnea.server.rounds.consortium import Answers, R, RefusalError, SiteError
from fedapnea.server.rounds.grid import GridClient
from fedapnea.server.rounds.secure_aggregation.summing import secure_sum
from fedapnea.server.rounds.validation import validate_reply
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.protocol.messages import (
    MIN_SECURE_SITES,
    DatasetSummary,
    Describe,
    Masked,
    Payload,
    Reply,
    Request,
    Summable,
)

T = TypeVar("T")
_LOOK_S = 0.25


@dataclass(frozen=True)
class Quorum:
    """Who is expected, how many of them are enough, and how long the others are waited for."""

    sites: Sequence[str]
    minimum: int
    """Where fewer sites than this have the data for a question, all of them are needed."""
    wait_s: float
    notify: Callable[[str], None]
    """Hears of each site that is left out or back again, and of each wait."""
    gather_s: float = 30.0
    """How long a starting run waits for sites beyond the minimum."""
    retry_s: float = 5.0
    """The pause before a site that failed is asked the same again."""
    refusals: dict[str, str] = field(default_factory=dict)
    """Is given each site's last refusal."""


class QuorumConsortium(GridClient):
    """Goes on without a site that fails, as long as enough others answer, and asks it again next time.

    Sites are known by the names under which they were enrolled, whatever they call themselves.
    """

    def __init__(
        self, grid: Grid, quorum: Quorum, deadline_s: float, known: Mapping[str, DatasetSummary] | None = None
    ) -> None:
        super().__init__(grid)
        self._quorum = quorum
        self._deadline_s = deadline_s
        self._summaries = dict(known or {})
        self._troubles: dict[str, str] = {}
        self._refusing: set[str] = set()

    def describe_sites(self) -> Mapping[str, DatasetSummary]:
        sites = self._quorum.sites
        give_up = time.monotonic() + min(self._quorum.gather_s, self._quorum.wait_s)
        if absent := set(sites) - set(self._online()):
            self._quorum.notify(f"Waiting for {', '.join(sorted(absent))} to connect.")
        while set(sites) - set(self._online()) and time.monotonic() < give_up:
            time.sleep(_LOOK_S)
        secure = self.settings is not None and self.settings.secure_aggregation
        heard = self._gather(
            sorted(sites), self._describe, max(self._needed(sites), MIN_SECURE_SITES * secure)
        )
        for site, summary in heard.items():
            for reason in summary.declined.values():
                self._quorum.notify(f"{site} declined a task: {reason}")
        return heard

    def ask(
        self, request: Payload[Request], sites: Sequence[str], expect: type[R]
    ) -> Mapping[str, Payload[R]]:
        def attempt(nodes: Mapping[str, int]) -> dict[str, Payload[R]]:
            return self._ask_each(dict.fromkeys(self._known(nodes), request), nodes, expect)

        return self._gather(sites, attempt, self._needed(sites))

    def aggregate_securely(self, request: Payload[Summable], sites: Sequence[str]) -> Answers[Reply]:
        """A sum begins with three sites or more, and ends with a majority of those and the quorum."""
        needed = max(self._needed(sites), 1)

        def attempt(nodes: Mapping[str, int]) -> dict[str, Answers[Reply]]:
            exchange = partial(self._ask_each, nodes=nodes, expect=Masked)
            total = secure_sum(exchange, request, self._known(nodes), needed)
            return dict.fromkeys(total.sites, total) if total else {}

        return next(iter(self._gather(sites, attempt, needed, max(needed, MIN_SECURE_SITES)).values()))

    def _needed(self, sites: Sequence[str]) -> int:
        return min(self._quorum.minimum, len(sites))

    def _gather(
        self,
        sites: Sequence[str],
        attempt: Callable[[Mapping[str, int]], dict[str, T]],
        needed: int,
        to_begin: int = 0,
    ) -> dict[str, T]:
        """Ask the sites that are online, and those that come or recover, until enough have answered."""
        to_begin = max(needed, to_begin)
        answers: dict[str, T] = {}
        give_up, awaited = None, ""
        self._refusing.clear()
        while True:
            online = self._online()
            missing = [site for site in sites if site not in answers and site not in self._refusing]
            for site in missing:
                if site not in online:
                    self._leave_out(site, f"{site} is offline.")
            present = {site: online[site] for site in missing if site in online}
            if worth_asking := len(answers) + len(present) >= to_begin:
                answers |= attempt(present)
                if len(answers) >= needed:
                    break
            shortfall = f"{to_begin} of {', '.join(sites)} must answer"
            if self._refusing and len(sites) - len(self._refusing) < to_begin:
                reasons = " ".join(self._troubles[site] for site in sorted(self._refusing))
                raise InputError(
                    f"{reasons} {shortfall}. Ask for less, or have the site change its site.toml."
                )
            give_up = give_up or time.monotonic() + self._quorum.wait_s
            failing = ", ".join(site for site in sites if site in self._troubles and site not in answers)
            if time.monotonic() >= give_up:
                masking = to_begin > self._needed(sites)
                hint = ": secure aggregation needs them" if masking else ", or lower --min-sites"
                raise SiteError(
                    f"Gave up on {failing} after {self._quorum.wait_s:g} s: {shortfall}. "
                    f"Bring them back{hint}."
                )
            if failing != awaited:
                awaited = failing
                self._quorum.notify(f"Fewer than {to_begin} sites can answer. Waiting for {failing}.")
            time.sleep(min(self._quorum.retry_s, self._quorum.wait_s) if worth_asking else _LOOK_S)
        for site in answers:
            if site in self._summaries and self._troubles.pop(site, ""):
                self._quorum.notify(f"{site} is back.")
        return {site: answers[site] for site in sites if site in answers}

    def _known(self, nodes: Mapping[str, int]) -> list[str]:
        """A site that is back may have other recordings, and its counts are validated against those."""
        self._describe({site: node for site, node in nodes.items() if site not in self._summaries})
        return [site for site in nodes if site in self._summaries]

    def _describe(self, nodes: Mapping[str, int]) -> dict[str, DatasetSummary]:
        described = self._attempt(
            dict.fromkeys(nodes, Payload(Describe(job=self.settings))), nodes, _own_summary
        )
        self._summaries |= described
        return described

    def _ask_each(
        self, requests: Mapping[str, Payload[Request]], nodes: Mapping[str, int], expect: type[R]
    ) -> dict[str, Payload[R]]:
        return self._attempt(
            requests,
            nodes,
            lambda site, reply: validate_reply(self._summaries[site], requests[site], reply, expect),
        )

    def _attempt(
        self,
        requests: Mapping[str, Payload[Request]],
        nodes: Mapping[str, int],
        accept: Callable[[str, Payload[Reply]], T],
    ) -> dict[str, T]:
        accepted = {}
        for site, answer in (self.exchange(requests, nodes, self._deadline_s) if requests else {}).items():
            try:
                if isinstance(answer, SiteError):
                    raise answer
                accepted[site] = accept(site, answer)
            except SiteError as error:
                self._leave_out(site, str(error))
                if isinstance(error, RefusalError):
                    self._refusing.add(site)
                    self._quorum.refusals[site] = str(error)
        return accepted

    def _leave_out(self, site: str, why: str) -> None:
        self._summaries.pop(site, None)
        if self._troubles.get(site) != why:
            self._troubles[site] = why
            self._quorum.notify(f"Left out: {why}")

    def _online(self) -> dict[str, int]:
        return {node.name: node.node_id for node in self._grid.get_nodes()}


def _own_summary(site: str, reply: Payload[Reply]) -> DatasetSummary:
    if not isinstance(reply.body, DatasetSummary):
        raise SiteError(f"{site} answered another question than the one asked.")
    if reply.body.site != site:
        raise SiteError(f"{site} calls itself {reply.body.site!r}. Correct the name in its site.toml.")
    return reply.body
