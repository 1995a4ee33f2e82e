"""The sites, as a job sees them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar, cast, runtime_checkable

from fedapnea.shared.core.errors import FedapneaError
from fedapnea.shared.protocol.messages import DatasetSummary, Payload, Reply, Request, Summable

R = TypeVar("R", bound=Reply)


class SiteError(FedapneaError):
    """A site failed, fell silent or answered nonsense. The message names it."""


class RefusalError(SiteError):
    """A site's policy forbids what it was asked. Asking again will not help."""


class SitesGoneError(SiteError):
    """So many of a model's sites were revoked that no wait can help."""


@dataclass(frozen=True)
class Answers(Generic[R]):
    sites: Sequence[str]
    replies: Sequence[Payload[R]]
    """One for each of the sites or, with secure aggregation, one for all of them together."""


class Consortium(Protocol):
    """Hospitals behind Flower, or the one site of an arm that trains alone."""

    bytes_sent: int

    def describe_sites(self) -> Mapping[str, DatasetSummary]:
        """Return what each site can train on, in the order of their names."""

    def ask(
        self, request: Payload[Request], sites: Sequence[str], expect: type[R]
    ) -> Mapping[str, Payload[R]]:
        """Return validated replies, in the order of `sites` whichever came first.

        Between hospitals, a site that failed may be missing from them.
        """


@runtime_checkable
class SecureAggregator(Protocol):
    """A consortium whose sites can mask their answers."""

    def aggregate_securely(self, request: Payload[Summable], sites: Sequence[str]) -> Answers[Reply]:
        """Return the sum of the sites' answers, and learn none of them."""


@runtime_checkable
class OpenConsortium(Protocol):
    """Real hospitals, which enrol, connect and are revoked while a job runs."""

    enrolled: Callable[[], Collection[str]]
    notify: Callable[[str], None]
    substitutes: Callable[[], Sequence[str]]
    """Gives the sites that could answer the present question, where too few of those that were asked do."""
    max_reply_bytes: int | None

    def wait_for_sites(self) -> None:
        """Give the sites a moment to connect."""

    def greet_newcomers(self, known: Collection[str]) -> Mapping[str, DatasetSummary]:
        """Return what each site beyond the `known` ones can train on, if it has said so by now."""


def collect(
    consortium: Consortium, request: Payload[Summable], sites: Sequence[str], expect: type[R], *, secure: bool
) -> Answers[R]:
    """Ask a question whose answers will be added up. What is to be `secure` is never asked in the open."""
    if not secure:
        replies = consortium.ask(request, sites, expect)
        return Answers(list(replies), list(replies.values()))
    if not isinstance(consortium, SecureAggregator):
        raise TypeError("Only sites behind a Flower grid can mask their answers.")
    return cast(Answers[R], consortium.aggregate_securely(request, sites))
