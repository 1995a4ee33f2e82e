"""What fedapnea adds to Flower's fleet protocol: a version, a greeting, and reasons for a refusal."""

from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from typing import Literal

from fedapnea.shared.core.schema import Schema

VERSION = version("fedapnea")
VERSION_HEADER = "fedapnea-version"
EXPIRY_HEADER = "fedapnea-certificate-expiry"
HELLO_PATH = "/v1/fleet/hello"
"""Answers an enrolled site and changes nothing, so that a check does not disturb a site at work."""

HEARTBEAT_S = 10
"""The shortest that Flower allows. A site is offline after twice as long without one."""
AHEAD_S, BEHIND_S = 5, 300
"""How far a site's clock may be from the server's before Flower refuses its signatures."""
_EXPIRY_NOTICE = timedelta(days=30)

Reason = Literal["route", "size", "version", "unknown", "revoked", "signature", "clock"]


class Refusal(Schema):
    """The body of an answer that turns a request away."""

    refused: Reason
    detail: str


def is_compatible(other: str) -> bool:
    """Models and preparation may change between minor versions, and weights would then not fit together."""
    return other.split(".")[:2] == VERSION.split(".")[:2]


def version_mismatch(who: str, other: str) -> str:
    return (
        f"{who} runs fedapnea {other[:20]!r}, which is incompatible with {VERSION!r}. "
        "The server and all sites need the same first two numbers."
    )


def expiry_notice(expires: datetime) -> str | None:
    """Return a sentence about the server's certificate if it has expired, or soon will."""
    left = expires - datetime.now(UTC)
    if left > _EXPIRY_NOTICE:
        return None
    tense = "expires" if left > timedelta() else "expired"
    return f"The server's certificate {tense} on {expires:%Y-%m-%d}."
