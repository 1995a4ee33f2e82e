"""The consortium of real hospitals, which come and go."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from flwr.serverapp import Grid

from server.consortium import Answers, R, RefusalError, SiteError
from server.grid import Courier
from server.secure.summing import secure_sum
from server.vetting import vet
from shared.errors import InputError
from shared.messages import FEWEST_TO_MASK, Describe, Holdings, Masked, Parcel, Reply, Request, Summable

T = TypeVar("T")
_LOOK_S = 0.25


@dataclass(frozen=True)
class Quorum:
    """Who is expected, how many of them are enough, and how long the others are waited for."""

    sites: Sequence[str]
    minimum: int
    """Where fewer sites than this have the data for a question, all of them are needed."""
    wait_s: float
    tell: Callable[[str], None]
    """Hears of each site that is left out or back again, and of each wait."""
    gather_s: float = 30.0
    """How long the roll call waits for sites beyond the minimum."""
    retry_s: float = 5.0
    """The pause before a site that failed is asked the same again."""
    refusals: dict[str, str] = field(default_factory=dict)
    """Is given each site's last refusal."""


class QuorumConsortium(Courier):
    """Goes on without a site that fails, as long as enough others answer, and asks it again next time.

    Sites are known by the names under which they were enrolled, whatever they call themselves.
    """

    def __init__(
        self, grid: Grid, quorum: Quorum, deadline_s: float, known: Mapping[str, Holdings] | None = None
    ) -> None:
        super().__init__(grid)
        self._quorum = quorum
        self._deadline_s = deadline_s
        self._holdings = dict(known or {})
        self._troubles: dict[str, str] = {}
        self._refusing: set[str] = set()

    def roll_call(self) -> Mapping[str, Holdings]:
        sites = self._quorum.sites
        give_up = time.monotonic() + min(self._quorum.gather_s, self._quorum.wait_s)
        if absent := set(sites) - set(self._online()):
            self._quorum.tell(f"Waiting for {', '.join(sorted(absent))} to connect.")
        while set(sites) - set(self._online()) and time.monotonic() < give_up:
            time.sleep(_LOOK_S)
        secure = self.settings is not None and self.settings.secure_aggregation
        heard = self._gather(sorted(sites), self._describe, max(self._needed(sites), FEWEST_TO_MASK * secure))
        for site, has in heard.items():
            for reason in has.declined.values():
                self._quorum.tell(f"{site} declined a task: {reason}")
        return heard

    def ask(self, request: Parcel[Request], sites: Sequence[str], expect: type[R]) -> Mapping[str, Parcel[R]]:
        def attempt(nodes: Mapping[str, int]) -> dict[str, Parcel[R]]:
            return self._ask_each(dict.fromkeys(self._known(nodes), request), nodes, expect)

        return self._gather(sites, attempt, self._needed(sites))

    def add_up(self, request: Parcel[Summable], sites: Sequence[str]) -> Answers[Reply]:
        """A sum begins with three sites or more, and ends with a majority of those and the quorum."""
        needed = max(self._needed(sites), 1)

        def attempt(nodes: Mapping[str, int]) -> dict[str, Answers[Reply]]:
            exchange = partial(self._ask_each, nodes=nodes, expect=Masked)
            total = secure_sum(exchange, request, self._known(nodes), needed)
            return dict.fromkeys(total.sites, total) if total else {}

        return next(iter(self._gather(sites, attempt, needed, max(needed, FEWEST_TO_MASK)).values()))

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
                way_out = ": secure aggregation needs them" if masking else ", or lower --min-sites"
                raise SiteError(
                    f"Gave up on {failing} after {self._quorum.wait_s:g} s: {shortfall}. "
                    f"Bring them back{way_out}."
                )
            if failing != awaited:
                awaited = failing
                self._quorum.tell(f"Fewer than {to_begin} sites can answer. Waiting for {failing}.")
            time.sleep(min(self._quorum.retry_s, self._quorum.wait_s) if worth_asking else _LOOK_S)
        for site in answers:
            if site in self._holdings and self._troubles.pop(site, ""):
                self._quorum.tell(f"{site} is back.")
        return {site: answers[site] for site in sites if site in answers}

    def _known(self, nodes: Mapping[str, int]) -> list[str]:
        """A site that is back may have other recordings, and its counts are vetted against those."""
        self._describe({site: node for site, node in nodes.items() if site not in self._holdings})
        return [site for site in nodes if site in self._holdings]

    def _describe(self, nodes: Mapping[str, int]) -> dict[str, Holdings]:
        described = self._attempt(
            dict.fromkeys(nodes, Parcel(Describe(job=self.settings))), nodes, _own_holdings
        )
        self._holdings |= described
        return described

    def _ask_each(
        self, requests: Mapping[str, Parcel[Request]], nodes: Mapping[str, int], expect: type[R]
    ) -> dict[str, Parcel[R]]:
        return self._attempt(
            requests, nodes, lambda site, reply: vet(self._holdings[site], requests[site], reply, expect)
        )

    def _attempt(
        self,
        requests: Mapping[str, Parcel[Request]],
        nodes: Mapping[str, int],
        accept: Callable[[str, Parcel[Reply]], T],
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
        self._holdings.pop(site, None)
        if self._troubles.get(site) != why:
            self._troubles[site] = why
            self._quorum.tell(f"Left out: {why}")

    def _online(self) -> dict[str, int]:
        return {node.name: node.node_id for node in self._grid.get_nodes()}


def _own_holdings(site: str, reply: Parcel[Reply]) -> Holdings:
    if not isinstance(reply.body, Holdings):
        raise SiteError(f"{site} answered another question than the one asked.")
    if reply.body.site != site:
        raise SiteError(f"{site} calls itself {reply.body.site!r}. Correct the name in its site.toml.")
    return reply.body
