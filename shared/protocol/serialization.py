"""Payloads as Flower records, and back.

Weights travel as one safetensors file. As an `ArrayRecord`, each layer would cost two signed HTTP requests
in each direction.
"""

import numpy as np
from flwr.app import ConfigRecord, RecordDict
from pydantic import TypeAdapter
from safetensors import SafetensorError
from safetensors.numpy import load, save

from fedapnea.shared.models.detector import Weights
from fedapnea.shared.protocol.handshake import VERSION, is_compatible, version_mismatch
from fedapnea.shared.protocol.messages import Body, Payload

REFUSED = 403
"""The code of an error that is a site's decision, and no failure. Flower's own codes are small numbers."""


class VersionError(ValueError):
    """The payload was packed by an incompatible version. The message holds only the two versions."""


def pack(payload: Payload[Body]) -> RecordDict:
    fields = ConfigRecord(
        {
            "version": VERSION,
            "body": payload.body.model_dump_json(),
            "weights": _to_bytes(payload.weights),
            "teacher_weights": _to_bytes(payload.teacher_weights),
            "sealed": _to_bytes(
                {name: np.frombuffer(part, np.uint8) for name, part in payload.sealed.items()}
            ),
        }
    )
    return RecordDict({"parcel": fields})


def unpack(content: RecordDict, schema: TypeAdapter[Body]) -> Payload[Body]:
    """Raises KeyError or ValueError where the content is not a payload of that schema."""
    fields = content.config_records["parcel"]
    if not is_compatible(version := str(fields["version"])):
        raise VersionError(version_mismatch("The sender", version))
    return Payload(
        schema.validate_json(str(fields["body"])),
        _from_bytes(fields["weights"]),
        _from_bytes(fields["teacher_weights"]),
        {name: part.tobytes() for name, part in _from_bytes(fields["sealed"]).items()},
    )


def count_bytes(content: RecordDict) -> int:
    """Flower's own count raises on an empty value, which a payload without weights has."""
    values = (value for record in content.config_records.values() for value in record.values())
    return sum(len(value) for value in values if isinstance(value, str | bytes))


def _to_bytes(weights: Weights) -> bytes:
    return save({name: array.copy(order="C") for name, array in weights.items()}) if weights else b""


def _from_bytes(content: object) -> Weights:
    if not isinstance(content, bytes):
        raise ValueError("Weights travel as bytes.")
    try:
        return load(content) if content else {}
    except SafetensorError as error:
        raise ValueError("The weights are not a safetensors file.") from error
