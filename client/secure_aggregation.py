"""A site's side of secure aggregation. Flower's SecAgg+ mod does the cryptography, on terms set here.

Flower would take the threshold, the neighbours and the list of dropouts on the server's word.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from flwr.app import DEFAULT_TTL, ConfigRecord, Context, Message, MessageType, Metadata, RecordDict
from flwr.app.message import make_message
from flwr.client.mod import secaggplus_mod
from flwr.common import Code, FitRes, Status, bytes_to_ndarray, ndarrays_to_parameters
from flwr.common.secure_aggregation.secaggplus_constants import RECORD_KEY_CONFIGS, RECORD_KEY_STATE, Key
from flwr.compat.common.recorddict_compat import fitres_to_recorddict

from fedapnea.shared.core.errors import PolicyError
from fedapnea.shared.privacy.expansion import use_whole_secrets
from fedapnea.shared.privacy.masking import MASKED, MODULUS, MaskingParameters
from fedapnea.shared.privacy.sums import to_vector
from fedapnea.shared.protocol.messages import MIN_SECURE_SITES, Mask, Masked, Payload, Reply, Request

use_whole_secrets(secaggplus_mod)


def answer_masked(
    stage: Mask,
    request: Payload[Request],
    context: Context,
    answer: Callable[[Payload[Request]], Payload[Reply]],
) -> Payload[Masked]:
    """Do one stage. The round's keys are in `context`, and only there, until its last stage."""
    params = MaskingParameters(stage.members)

    def contribute(message: Message, _: Context) -> Message:
        if stage.question is None:
            raise ValueError("The server asked for a masked answer to no question.")
        reply = answer(replace(request, body=stage.question, sealed={}, masked=True))
        digits = ndarrays_to_parameters([params.to_digits(to_vector(reply, request.weights))])
        result = FitRes(Status(Code.OK, ""), digits, num_examples=1, metrics={})
        return make_message(message.metadata, fitres_to_recorddict(result, keep_input=False))

    _check_round(stage, context)
    configs = ConfigRecord({Key.STAGE: stage.stage, **_configs(stage, params, request)})
    metadata = Metadata(
        context.run_id, "stage", 0, stage.member, "", "", time.time(), DEFAULT_TTL, MessageType.TRAIN
    )
    reply = secaggplus_mod(
        make_message(metadata, RecordDict({RECORD_KEY_CONFIGS: configs})), context, contribute
    )
    if stage.stage == "unmask":
        del context.state[RECORD_KEY_STATE]
    return Payload(Masked(stage=stage.stage), sealed=_sealed(stage, reply.content[RECORD_KEY_CONFIGS]))


def _check_round(stage: Mask, context: Context) -> None:
    if stage.members < MIN_SECURE_SITES:
        raise PolicyError(
            f"secure aggregation needs {MIN_SECURE_SITES} sites, and the round has {stage.members}."
        )
    begun = context.state.config_records.get(RECORD_KEY_STATE, ConfigRecord())
    if stage.stage != "setup" and (begun.get("nid"), begun.get("sample_num")) != (
        stage.member,
        stage.members,
    ):
        raise RuntimeError("This site has no keys for the round. It may have been restarted.")


def _configs(stage: Mask, params: MaskingParameters, request: Payload[Request]) -> dict[str, Any]:
    everyone, sealed = range(1, stage.members + 1), request.sealed
    others = [member for member in everyone if member != stage.member]
    match stage.stage:
        case "setup":
            return {
                Key.SAMPLE_NUMBER: params.members,
                Key.SHARE_NUMBER: params.members,
                Key.THRESHOLD: params.threshold,
                Key.CLIPPING_RANGE: float(params.largest_digit),
                Key.TARGET_RANGE: params.base,
                Key.MOD_RANGE: MODULUS,
                Key.MAX_WEIGHT: 1.0,
            }
        case "share_keys":
            _check_all(len(sealed) // 2, stage.members)
            return {str(member): [sealed[f"{member}.pk1"], sealed[f"{member}.pk2"]] for member in everyone}
        case "collect_masked_vectors":
            _check_all(len(sealed) + 1, stage.members)
            return {Key.SOURCE_LIST: others, Key.CIPHERTEXT_LIST: [sealed[str(member)] for member in others]}
        case "unmask":
            # Each member is one or the other: shares of both its secrets would take all its masks off.
            present = [member for member in everyone if member in stage.present]
            gone = [member for member in everyone if member not in stage.present]
            if len(present) < params.threshold or stage.member in gone:
                raise PolicyError(
                    f"it unmasks only a sum of {params.threshold} sites or more, its own among them."
                )
            return {Key.ACTIVE_NODE_ID_LIST: present, Key.DEAD_NODE_ID_LIST: gone}


def _check_all(heard: int, members: int) -> None:
    if heard != members:
        raise PolicyError(
            f"it masks with all {members} sites of the round, and was given the keys of {heard}."
        )


def _sealed(stage: Mask, made: Any) -> dict[str, bytes]:
    match stage.stage:
        case "setup":
            return {"pk1": made[Key.PUBLIC_KEY_1], "pk2": made[Key.PUBLIC_KEY_2]}
        case "share_keys":
            return dict(zip(map(str, made[Key.DESTINATION_LIST]), made[Key.CIPHERTEXT_LIST], strict=True))
        case "collect_masked_vectors":
            vector = np.concatenate([bytes_to_ndarray(part) for part in made[Key.MASKED_PARAMETERS]])
            return {"vector": vector.astype(MASKED).tobytes()}
        case "unmask":
            return dict(zip(map(str, made[Key.NODE_ID_LIST]), made[Key.SHARE_LIST], strict=True))
