"""A site's side of secure aggregation. Flower's SecAgg+ mod does the cryptography, on terms set here.

Flower would take the threshold, the neighbours and the list of dropouts on the server's word.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from flwr.app import Context

from fedapnea.client.flower_adapter import SecAggMember
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import FedapneaError, PolicyError
from fedapnea.shared.privacy.masking import MaskingParameters
from fedapnea.shared.privacy.sums import to_vector
from fedapnea.shared.protocol.messages import MIN_SECURE_SITES, Mask, Masked, Payload, Reply, Request


def answer_masked(
    stage: Mask,
    request: Payload[Request],
    context: Context,
    answer: Callable[[Payload[Request]], Payload[Reply]],
) -> Payload[Masked]:
    """Do one stage. The round's keys are in `context`, and only there, until its last stage."""
    if stage.members < MIN_SECURE_SITES:
        raise PolicyError(
            f"secure aggregation needs {MIN_SECURE_SITES} sites, and the round has {stage.members}."
        )
    site = SecAggMember(context, stage.member, MaskingParameters(stage.members))
    if stage.stage != "setup" and not site.has_keys:
        raise FedapneaError("This site has no keys for the round. It may have been restarted.")

    def digits() -> FloatArray:
        if stage.question is None:
            raise ValueError("The server asked for a masked answer to no question.")
        reply = answer(replace(request, body=stage.question, sealed={}, masked=True, members=stage.members))
        return site.params.to_digits(to_vector(reply, request.weights))

    return Payload(Masked(stage=stage.stage), sealed=_do_stage(site, stage, request.sealed, digits))


def _do_stage(
    site: SecAggMember, stage: Mask, sealed: Mapping[str, bytes], digits: Callable[[], FloatArray]
) -> dict[str, bytes]:
    everyone, threshold = range(1, stage.members + 1), site.params.threshold
    match stage.stage:
        case "setup":
            return dict(zip(("pk1", "pk2"), site.make_keys(), strict=True))
        case "share_keys":
            _check_all(len(sealed) // 2, stage.members)
            keys = {member: (sealed[f"{member}.pk1"], sealed[f"{member}.pk2"]) for member in everyone}
            return _named(site.share_keys(keys))
        case "collect_masked_vectors":
            _check_all(len(sealed) + 1, stage.members)
            shares = {member: sealed[str(member)] for member in everyone if member != stage.member}
            return {"vector": site.mask(shares, digits)}
        case "unmask":
            # Each member is one or the other: shares of both its secrets would take all its masks off.
            present = [member for member in everyone if member in stage.present]
            gone = [member for member in everyone if member not in stage.present]
            if len(present) < threshold or stage.member in gone:
                raise PolicyError(f"it unmasks only a sum of {threshold} sites or more, its own among them.")
            return _named(site.unmask(present, gone))


def _check_all(heard: int, members: int) -> None:
    if heard != members:
        raise PolicyError(
            f"it masks with all {members} sites of the round, and was given the keys of {heard}."
        )


def _named(parts: Mapping[int, bytes]) -> dict[str, bytes]:
    return {str(member): part for member, part in parts.items()}
