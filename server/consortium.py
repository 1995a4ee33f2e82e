"""The sites, as a job sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar, cast, runtime_checkable

from shared.errors import FedapneaError
from shared.messages import Holdings, Parcel, Reply, Request, Summable

R = TypeVar("R", bound=Reply)


class SiteError(FedapneaError):
    """A site failed, fell silent or answered nonsense. The message names it."""


class RefusalError(SiteError):
    """A site's policy forbids what it was asked. Asking again will not help."""


@dataclass(frozen=True)
class Answers(Generic[R]):
    sites: Sequence[str]
    replies: Sequence[Parcel[R]]
    """One for each of the sites or, with secure aggregation, one for all of them together."""


class Consortium(Protocol):
    """Hospitals behind Flower, or the one site of an arm that trains alone."""

    bytes_sent: int

    def roll_call(self) -> Mapping[str, Holdings]:
        """Return what each site can train on, in the order of their names."""

    def ask(self, request: Parcel[Request], sites: Sequence[str], expect: type[R]) -> Mapping[str, Parcel[R]]:
        """Return vetted replies, in the order of `sites` whichever came first.

        Between hospitals, a site that failed may be missing from them.
        """


@runtime_checkable
class Adder(Protocol):
    """A consortium whose sites can mask their answers."""

    def add_up(self, request: Parcel[Summable], sites: Sequence[str]) -> Answers[Reply]:
        """Return the sum of the sites' answers, and learn none of them."""


def collect(
    consortium: Consortium, request: Parcel[Summable], sites: Sequence[str], expect: type[R], *, secure: bool
) -> Answers[R]:
    """Ask a question whose answers will be added up. What is to be `secure` is never asked in the open."""
    if not secure:
        replies = consortium.ask(request, sites, expect)
        return Answers(list(replies), list(replies.values()))
    if not isinstance(consortium, Adder):
        raise TypeError("Only sites behind a Flower grid can mask their answers.")
    return cast(Answers[R], consortium.add_up(request, sites))
