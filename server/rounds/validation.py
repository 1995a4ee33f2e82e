"""What a reply must be before the job may use it."""

import math
from typing import cast

import numpy as np
from safetensors.numpy import save

from fedapnea.server.rounds.consortium import R, SiteError
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.models.detector import Architecture, Weights
from fedapnea.shared.models.network import build_network
from fedapnea.shared.privacy.masking import MASKED
from fedapnea.shared.privacy.sums import vector_length
from fedapnea.shared.protocol.messages import (
    CountRules,
    DatasetSummary,
    Mask,
    Masked,
    Payload,
    Reply,
    Request,
    RuleCounts,
    Update,
)
from fedapnea.shared.protocol.rules import count_shape

# No model takes more than one example a second, and a site counts only its nights' whole minutes.
_MOST_EXAMPLES_A_MINUTE = 2 * MINUTE_S
_ENVELOPE_BYTES = 16_384  # Ample for the counts and headers that come with the weights.


def validate_reply(
    sender: DatasetSummary, request: Payload[Request], reply: Payload[Reply], expect: type[R]
) -> Payload[R]:
    """Return the reply, or raise a `SiteError` that says what is wrong with it."""
    if not isinstance(reply.body, expect):
        raise SiteError(f"{sender.site} answered another question than the one asked.")
    if problem := _problem(sender, request, reply):
        raise SiteError(f"{sender.site} sent {problem}")
    return cast(Payload[R], reply)


def check_reply_size(architecture: Architecture, *, secure: bool, limit: int) -> None:
    """Refuse a model whose updates the server would turn away."""
    weights = build_network(architecture).export_weights()
    masked = 2 * MASKED.itemsize * sum(array.size for array in weights.values())
    needed = _ENVELOPE_BYTES + (masked if secure else len(save(weights)))
    if needed > limit:
        raise InputError(
            f"{'A masked' if secure else 'An'} update of {architecture.name} takes {needed / 2**20:.1f} MB, "
            f"and the server accepts {limit / 2**20:g}. Set max_request_mb = {math.ceil(needed / 2**20)} in "
            "server.toml, and restart the server."
        )


def _problem(sender: DatasetSummary, request: Payload[Request], reply: Payload[Reply]) -> str | None:
    match request.body, reply.body:
        case CountRules(stage=stage), RuleCounts(shape=shape, counts=counts):
            if shape != count_shape(stage) or len(counts) != math.prod(shape):
                return "counts for another grid of rules."
        case Mask() as stage, Masked() as masked:
            if masked.stage != stage.stage or set(reply.sealed) != _sealed_parts(stage):
                return "keys that do not belong to this stage of secure aggregation."
            if stage.question is not None:
                digits = 1 + 2 * vector_length(stage.question, request.weights)
                if len(reply.sealed["vector"]) != digits * MASKED.itemsize:
                    return "a masked answer of the wrong length."
        case _, Update(examples=examples):
            if _shapes(reply.weights) != _shapes(request.weights):
                return "weights of another model."
            if not all(np.isfinite(array).all() for array in reply.weights.values()):
                return "weights that are not numbers. Try a lower --learning-rate."
            if examples > _MOST_EXAMPLES_A_MINUTE * sender.training_minutes:
                return f"an impossible count: {examples:,} examples from {sender.training_minutes:,} minutes."
    return None


def _sealed_parts(stage: Mask) -> set[str]:
    everyone = {str(member) for member in range(1, stage.members + 1)}
    return {
        "setup": {"pk1", "pk2"},
        "share_keys": everyone - {str(stage.member)},
        "collect_masked_vectors": {"vector"},
        "unmask": everyone,
    }[stage.stage]


def _shapes(weights: Weights) -> dict[str, object]:
    return {name: (array.shape, array.dtype) for name, array in weights.items()}
