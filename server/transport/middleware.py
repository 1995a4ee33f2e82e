"""What a request to the public port must pass before its body is read."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime

from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from fedapnea.server.deployment.roster import Roster
from fedapnea.server.flower_adapter import Signature
from fedapnea.shared.protocol.handshake import (
    AHEAD_S,
    BEHIND_S,
    EXPIRY_HEADER,
    HELLO_PATH,
    VERSION,
    VERSION_HEADER,
    Reason,
    Refusal,
    is_compatible,
    version_mismatch,
)

_log = logging.getLogger(__name__)

_UPLOAD_PATH = "/v1/fleet/push-object"
# Of Flower's fleet routes, those that register a node or hand out a run's bundle are left out.
PUBLIC_PATHS = frozenset(
    {
        HELLO_PATH,
        "/v1/fleet/activate-node",
        "/v1/fleet/deactivate-node",
        "/v1/fleet/send-node-heartbeat",
        "/v1/fleet/pull-messages",
        "/v1/fleet/pull-object",
        "/v1/fleet/confirm-message-received",
        "/v1/fleet/push-messages",
        _UPLOAD_PATH,
    }
)
_SMALL_REQUEST_BYTES = 64 * 1024
_STATUS: dict[Reason, int] = {"route": 404, "size": 413, "version": 426}


class AdmissionMiddleware:
    """Lets through a signed POST, of a known size, from an enrolled site, to a path spelt exactly so."""

    def __init__(self, app: ASGIApp, roster: Callable[[], Roster], max_bytes: int, expires: datetime) -> None:
        self._app = app
        self._roster = roster
        self._max_bytes = max_bytes
        self._handshake = {EXPIRY_HEADER: expires.isoformat(), VERSION_HEADER: VERSION}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path, headers = scope["raw_path"].decode("latin-1"), Headers(scope=scope)
        app = self._app
        if refusal := self._check_request(scope["method"], path, headers) or self._check_sender(headers):
            if refusal.refused != "route":  # The internet's scanners would fill the log.
                _log.warning("Refused %s: %s", scope["client"][0], refusal.detail)
            status = _STATUS.get(refusal.refused, 401)
            app = JSONResponse(refusal.model_dump(), status, headers={"connection": "close"})
        elif path == HELLO_PATH:
            app = Response(headers=self._handshake)
        await app(scope, receive, send)

    def _check_request(self, method: str, path: str, headers: Headers) -> Refusal | None:
        if method != "POST" or path not in PUBLIC_PATHS:
            return Refusal(refused="route", detail="Not found.")
        limit = self._max_bytes if path == _UPLOAD_PATH else _SMALL_REQUEST_BYTES
        # The HTTP parser has checked that the length is a number, and reads no more than it.
        if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > limit:
            return Refusal(
                refused="size", detail=f"A request must state a length of at most {limit:,} bytes."
            )
        return None

    def _check_sender(self, headers: Headers) -> Refusal | None:
        """Flower checks the signature too, but only once it holds the whole body in memory."""
        try:
            signature = Signature.from_headers(headers)
            age_s = (datetime.now(UTC) - datetime.fromisoformat(signature.timestamp)).total_seconds()
        except (KeyError, TypeError, ValueError):
            return Refusal(refused="signature", detail="The request is not signed.")
        roster = self._roster()
        if (name := roster.name_of(signature.public_key)) is None:
            if signature.public_key in roster.revoked:
                return Refusal(refused="revoked", detail="The key was revoked.")
            return Refusal(refused="unknown", detail="The key is not enrolled.")
        if not signature.is_valid():
            return Refusal(refused="signature", detail="The signature is wrong.")
        if not -AHEAD_S < age_s < BEHIND_S:
            side = "behind" if age_s > 0 else "ahead of"
            return Refusal(
                refused="clock", detail=f"{name}'s clock is {abs(age_s):.0f} s {side} the server's."
            )
        if not is_compatible(version := headers.get(VERSION_HEADER, "")):
            return Refusal(refused="version", detail=version_mismatch(name, version))
        return None
