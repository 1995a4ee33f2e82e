"""One secure sum, stage by stage. The server only passes keys on, adds, and takes the masks off the sum."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedapnea.server.flower_adapter import pairwise_secret
from fedapnea.server.rounds.consortium import Answers, SiteError
from fedapnea.server.rounds.secure_aggregation.shamir import combine_shares
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.privacy.expansion import expand
from fedapnea.shared.privacy.masking import MASKED, MODULUS, MaskingParameters
from fedapnea.shared.privacy.sums import from_sum
from fedapnea.shared.protocol.messages import (
    MIN_SECURE_SITES,
    Mask,
    Masked,
    MaskingStage,
    Payload,
    Reply,
    Request,
    Summable,
)

Exchange = Callable[[Mapping[str, Payload[Request]]], Mapping[str, Payload[Masked]]]
"""Takes each site its own request, and returns the validated replies of those that answered."""
_Parts = dict[int, Mapping[str, bytes]]
"""Sealed parts by member. Members are the round's sites, counted from 1."""


def secure_sum(
    exchange: Exchange, request: Payload[Summable], sites: Sequence[str], needed: int = 0
) -> Answers[Reply] | None:
    """Return the sites' replies as one. With too few sites, or under `needed`, nothing is unmasked."""
    while len(sites) >= max(needed, MIN_SECURE_SITES):
        members = _Round(exchange, request, sites)
        keys = remaining = members.ask("setup", {member: {} for member in range(1, len(sites) + 1)})
        if len(keys) == len(sites):
            public = {f"{member}.{name}": key for member, own in keys.items() for name, key in own.items()}
            remaining = members.ask("share_keys", dict.fromkeys(keys, public))
        if len(remaining) == len(sites):
            return members.add_up(keys, remaining, needed)
        sites = members.names(remaining)  # A site masks with every member, and so needs the shares of all.
    return None


@dataclass(frozen=True)
class _Round:
    exchange: Exchange
    request: Payload[Summable]
    sites: Sequence[str]

    def names(self, parts: _Parts) -> list[str]:
        return [self.sites[member - 1] for member in parts]

    def ask(self, stage: MaskingStage, parts: _Parts, **fields: Any) -> _Parts:
        requests: dict[str, Payload[Request]] = {}
        for site, (member, sealed) in zip(self.names(parts), parts.items(), strict=True):
            body = Mask(stage=stage, member=member, members=len(self.sites), **fields)
            request = Payload(body, sealed=sealed)
            if body.question:
                request = replace(
                    request, weights=self.request.weights, teacher_weights=self.request.teacher_weights
                )
            requests[site] = request
        replies = self.exchange(requests)
        return {member: replies[site].sealed for member, site in enumerate(self.sites, 1) if site in replies}

    def add_up(self, keys: _Parts, shares: _Parts, needed: int) -> Answers[Reply] | None:
        params = MaskingParameters(len(self.sites))
        forwarded: _Parts = {
            member: {str(sender): own[str(member)] for sender, own in shares.items() if sender != member}
            for member in shares
        }
        vectors = self.ask("collect_masked_vectors", forwarded, question=self.request.body)
        if len(vectors) < max(params.threshold, needed):
            return None
        revealed = self.ask("unmask", {member: {} for member in vectors}, present=tuple(vectors))
        if len(revealed) < params.threshold:
            return None
        try:
            total = _unmask(vectors, keys, list(revealed.values())[: params.threshold], params)
            return Answers(self.names(vectors), [from_sum(total, self.request.body, self.request.weights)])
        except ValueError as error:
            raise SiteError(
                f"The masked answers of {', '.join(self.names(vectors))} do not add up. One of these sites "
                "is faulty, and secure aggregation hides which."
            ) from error


def _unmask(
    vectors: _Parts, keys: _Parts, revealed: Sequence[Mapping[str, bytes]], params: MaskingParameters
) -> FloatArray:
    """Return the sum of the members' numbers. Unsigned integers wrap round at the modulus."""
    masked = [np.frombuffer(parts["vector"], MASKED) for parts in vectors.values()]
    total = np.zeros_like(masked[0])
    for vector in masked:
        total += vector

    def mask(secret: bytes) -> NDArray[np.uint32]:
        return expand(secret, MODULUS, [total.shape])[0].astype(MASKED)

    for member in keys:
        secret = combine_shares([shares[str(member)] for shares in revealed])
        if member in vectors:
            total -= mask(secret)
            continue
        for other in vectors:  # What they shared with a member who dropped out has not cancelled.
            pairwise = mask(pairwise_secret(secret, keys[other]["pk1"]))
            total += pairwise if other < member else -pairwise
    if total[0] != len(vectors) * params.base:
        raise ValueError("The masks did not cancel.")
    return params.from_digits(total[1:].astype(np.float64) - len(vectors) * params.largest_digit)
