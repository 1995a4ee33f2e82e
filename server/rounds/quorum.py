"""The consortium of real hospitals, which come and go."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from flwr.serverapp import Grid

from fedapnea.server.rounds.consortium import Answers, R, RefusalError, SiteError, SitesGoneError
from fedapnea.server.rounds.grid import GridClient
from fedapnea.server.rounds.protection import fewest_votes
from fedapnea.server.rounds.secure_aggregation.summing import secure_sum
from fedapnea.server.rounds.validation import validate_reply
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.protocol.messages import (
    MIN_SECURE_SITES,
    DatasetSummary,
    Describe,
    Evaluate,
    Masked,
    Payload,
    Reply,
    Request,
    Summable,
    Train,
)

T = TypeVar("T")
_LOOK_S = 0.25
_GREETING_S = 3.0  # A newcomer who takes longer, as when it prepares its recordings, holds up no round.
_GREET_AGAIN_S = 60.0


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
    """How long a starting run waits for sites beyond the minimum, and a run for revoked ones."""
    retry_s: float = 5.0
    """The pause before a site that failed is asked the same again doubles, up to this."""
    refusals: dict[str, str] = field(default_factory=dict)
    """Is given each site's last refusal."""
    enrolled: Callable[[], Collection[str]] | None = None
    """Gives the sites that are enrolled at this moment. By default they are always `sites`."""
    max_reply_bytes: int | None = None


class QuorumConsortium(GridClient):
    """Goes on without a site that fails, as long as enough others answer, and asks it again next time.

    Sites are known by the names under which they were enrolled, whatever they call themselves.
    """

    def __init__(
        self, grid: Grid, quorum: Quorum, deadline_s: float, known: Mapping[str, DatasetSummary] | None = None
    ) -> None:
        super().__init__(grid)
        self.notify, self.max_reply_bytes = quorum.notify, quorum.max_reply_bytes
        self.enrolled = quorum.enrolled or (lambda: quorum.sites)
        self.substitutes: Callable[[], Sequence[str]] = list
        self._quorum = quorum
        self._deadline_s = deadline_s
        self._summaries = dict(known or {})
        self._troubles: dict[str, str] = {}
        self._refusing: set[str] = set()
        self._greetings: dict[str, str] = {}
        self._refused_at: dict[str, float] = {}
        self._unheard: set[str] = set()

    def wait_for_sites(self) -> None:
        sites = set(self._quorum.sites)
        give_up = time.monotonic() + min(self._quorum.gather_s, self._quorum.wait_s)
        if absent := sites - set(self._online()):
            self.notify(f"Waiting for {', '.join(sorted(absent))} to connect.")
        while sites - set(self._online()) and time.monotonic() < give_up:
            time.sleep(_LOOK_S)

    def describe_sites(self) -> Mapping[str, DatasetSummary]:
        self.wait_for_sites()
        secure = self.settings is not None and self.settings.secure_aggregation
        fewest = MIN_SECURE_SITES if secure else 1
        self.substitutes = lambda: sorted(self.enrolled())
        try:
            heard = self._gather(sorted(self._quorum.sites), lambda nodes, _: self._describe(nodes), fewest)
        finally:
            self.substitutes = list
        self._refused_at = dict.fromkeys(self._refusing, time.monotonic())
        self._tell_declined(heard)
        return dict(sorted(heard.items()))

    def greet_newcomers(self, known: Collection[str]) -> Mapping[str, DatasetSummary]:
        now, self._unheard = time.monotonic(), set(self.enrolled()) - set(known)
        due = {
            site: node
            for site, node in (self._online() if self._unheard else {}).items()
            if site not in (*known, *self._greetings.values())
            and (site not in self._refused_at or now - self._refused_at[site] > _GREET_AGAIN_S)
        }
        self._greetings |= self.send(dict.fromkeys(due, self._greeting), due, self._deadline_s)
        answers = self.receive(self._greetings, _GREETING_S if due else 0)
        self._refused_at |= {
            site: now for site, answer in answers.items() if isinstance(answer, RefusalError)
        }
        heard = self._accept(answers, _own_summary)
        self._summaries |= heard
        self._tell_declined(heard)
        for site in heard:
            self._troubles.pop(site, None)
            self._quorum.refusals.pop(site, None)
        return heard

    def ask(
        self, request: Payload[Request], sites: Sequence[str], expect: type[R]
    ) -> Mapping[str, Payload[R]]:
        def attempt(nodes: Mapping[str, int], needed: int) -> dict[str, Payload[R]]:
            return self._ask_each(dict.fromkeys(self._known(nodes), request), nodes, expect)

        if self.settings and isinstance(request.body, Train | Evaluate):  # Sites vote on both.
            return self._gather(sites, attempt, fewest_votes(self.settings))
        return self._gather(sites, attempt, min(self._quorum.minimum, 1))

    def aggregate_securely(self, request: Payload[Summable], sites: Sequence[str]) -> Answers[Reply]:
        """A sum begins with three sites or more, and ends with a majority of those and the quorum."""

        def attempt(nodes: Mapping[str, int], needed: int) -> dict[str, Answers[Reply]]:
            exchange = partial(self._ask_each, nodes=nodes, expect=Masked)
            total = secure_sum(exchange, request, self._known(nodes), needed)
            return dict.fromkeys(total.sites, total) if total else {}

        return next(iter(self._gather(sites, attempt, 1, MIN_SECURE_SITES).values()))

    def _gather(
        self,
        drawn: Sequence[str],
        attempt: Callable[[Mapping[str, int], int], dict[str, T]],
        fewest: int,
        fewest_to_begin: int = 0,
    ) -> dict[str, T]:
        """Ask the sites that are online, and those that come, recover or stand in, until enough answer."""
        answers: dict[str, T] = {}
        sites, waiting_since, expected, awaited = list(drawn), None, 0, None
        self._refusing.clear()
        while True:
            online, enrolled = self._online(), self.enrolled()
            sites = [site for site in sites if site in enrolled]
            needed = max(min(self._quorum.minimum, len(drawn), len(sites)), fewest)
            to_begin = max(needed, fewest_to_begin)
            missing = [site for site in sites if site not in answers and site not in self._refusing]
            for site in missing:
                if site not in online:
                    self._leave_out(site, f"{site} is offline.")
            present = {site: online[site] for site in missing if site in online}
            if worth_asking := len(answers) + len(present) >= to_begin:
                answers |= attempt(present, needed)
                if len(answers) >= needed:
                    break
            if substitute := self._substitute(sites, online, to_begin):
                sites.append(substitute)
                continue
            if waiting_since is None or len(sites) != expected:
                waiting_since, expected = time.monotonic(), len(sites)
            failing = ", ".join(site for site in sites if site in self._troubles and site not in answers)
            self._check_hope(sites, failing, to_begin, waited_s := time.monotonic() - waiting_since)
            if failing != awaited:
                awaited = failing
                self.notify(f"Fewer than {to_begin} sites can answer. Waiting for {failing or 'another'}.")
            pause_s = min(max(waited_s, _LOOK_S), self._quorum.retry_s, self._quorum.wait_s)
            time.sleep(pause_s if worth_asking else _LOOK_S)
        for site in answers:
            if site in self._summaries and self._troubles.pop(site, ""):
                self.notify(f"{site} is back.")
        return {site: answers[site] for site in sites if site in answers}

    def _substitute(self, sites: Sequence[str], online: Collection[str], to_begin: int) -> str | None:
        """A run that needs every site waits for those it drew, so that its weights are always the same."""
        everyone = self.substitutes()
        if self._quorum.minimum >= len(everyone) and len(sites) >= to_begin:
            return None
        free = [site for site in everyone if site not in sites and (site in online or len(sites) < to_begin)]
        return min(free, key=lambda site: (site not in online, site in self._troubles), default=None)

    def _check_hope(self, sites: Sequence[str], failing: str, to_begin: int, waited_s: float) -> None:
        quorum, shortfall = self._quorum, f"{to_begin} of {', '.join(sites)} must answer"
        if len(sites) < to_begin:
            # A newcomer may fill the gap, and a key that is being replaced is revoked for only a moment.
            may_fill = len(sites) + len(self._unheard - quorum.refusals.keys()) >= to_begin
            if waited_s >= (quorum.wait_s if may_fill else min(quorum.gather_s, quorum.wait_s)):
                left = ", ".join(sites) or "none"
                raise SitesGoneError(f"Too few sites are still enrolled ({left}): {to_begin} must answer.")
            return
        willing = {*sites, *self.substitutes()} - self._refusing
        if self._refusing and len(willing) < to_begin:
            reasons = " ".join(self._troubles[site] for site in sorted(self._refusing))
            raise InputError(f"{reasons} {shortfall}. Ask for less, or have the site change its site.toml.")
        if waited_s >= quorum.wait_s:
            protected = to_begin > min(quorum.minimum, len(sites))
            hint = ": the run's protection needs them" if protected else ", revoke them, or lower --min-sites"
            raise SiteError(
                f"Gave up on {failing} after {quorum.wait_s:g} s: {shortfall}. Bring them back{hint}."
            )

    @property
    def _greeting(self) -> Payload[Request]:
        return Payload(Describe(job=self.settings))

    def _tell_declined(self, heard: Mapping[str, DatasetSummary]) -> None:
        for site, summary in heard.items():
            for reason in summary.declined.values():
                self.notify(f"{site} declined a task: {reason}")

    def _known(self, nodes: Mapping[str, int]) -> list[str]:
        """A site that is back may have other recordings, and its counts are validated against those."""
        self._describe({site: node for site, node in nodes.items() if site not in self._summaries})
        return [site for site in nodes if site in self._summaries]

    def _describe(self, nodes: Mapping[str, int]) -> dict[str, DatasetSummary]:
        described = self._attempt(dict.fromkeys(nodes, self._greeting), nodes, _own_summary)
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
        check: Callable[[str, Payload[Reply]], T],
    ) -> dict[str, T]:
        answers = self.exchange(requests, nodes, self._deadline_s) if requests else {}
        self._refusing |= {site for site, answer in answers.items() if isinstance(answer, RefusalError)}
        return self._accept(answers, check)

    def _accept(
        self, answers: Mapping[str, Payload[Reply] | SiteError], check: Callable[[str, Payload[Reply]], T]
    ) -> dict[str, T]:
        accepted = {}
        for site, answer in answers.items():
            try:
                if isinstance(answer, SiteError):
                    raise answer
                accepted[site] = check(site, answer)
            except SiteError as error:
                self._leave_out(site, str(error))
                if isinstance(error, RefusalError):
                    self._quorum.refusals[site] = str(error)
        return accepted

    def _leave_out(self, site: str, why: str) -> None:
        self._summaries.pop(site, None)
        if self._troubles.get(site) != why:
            self._troubles[site] = why
            self.notify(f"Left out: {why}")

    def _online(self) -> dict[str, int]:
        return {node.name: node.node_id for node in self._grid.get_nodes()}


def _own_summary(site: str, reply: Payload[Reply]) -> DatasetSummary:
    if not isinstance(reply.body, DatasetSummary):
        raise SiteError(f"{site} answered another question than the one asked.")
    if reply.body.site != site:
        raise SiteError(f"{site} calls itself {reply.body.site!r}. Correct the name in its site.toml.")
    return reply.body
