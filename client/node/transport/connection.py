"""The site's one outward connection, and what to tell its engineer when that fails."""

import ssl
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Literal

import httpx
from pydantic import ValidationError

from fedapnea.client.flower_adapter import FleetClient
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.protocol.enrolment import key_fingerprint, public_pem, read_key
from fedapnea.shared.protocol.handshake import EXPIRY_HEADER, HELLO_PATH, VERSION, VERSION_HEADER, Refusal

_TIMEOUT = httpx.Timeout(120.0, connect=10.0)
_NOT_YET_VALID, _EXPIRED, _OTHER_HOST, _OTHER_ADDRESS = 9, 10, 62, 64  # OpenSSL's X509_V_ERR codes.


class RefusedError(InputError):
    """The site and the server will not talk until a person fixes something."""

    def __init__(self, message: str, subject: Literal["certificate", "clock", "enrolment"]) -> None:
        super().__init__(message)
        self.subject = subject


@dataclass(frozen=True)
class Handshake:
    ahead_s: float
    """This machine's clock minus the server's, to a second or two."""
    certificate_expires: datetime


class Connection(FleetClient):
    """Flower's fleet client. A refusal raises `RefusedError`, and any other failure an `httpx.HTTPError`."""

    def __init__(self, folder: SiteFolder) -> None:
        self._folder = folder
        key = read_key(folder.key_file)
        self.public_key = public_pem(key.public_key())
        tls = ssl.create_default_context(cadata=folder.invitation.authority)  # And no other authority.
        tls.minimum_version = ssl.TLSVersion.TLSv1_3
        # Flower's own would follow a redirect, and so let a server aim it at the hospital's network.
        http = httpx.Client(verify=tls, timeout=_TIMEOUT, trust_env=False, proxy=folder.settings.proxy)
        super().__init__(f"https://{folder.invitation.address}", key, http)

    def handshake(self) -> Handshake:
        headers = self.post(HELLO_PATH, _TIMEOUT.connect).raise_for_status().headers
        try:
            ahead = datetime.now(UTC) - parsedate_to_datetime(headers["date"])
            return Handshake(ahead.total_seconds(), datetime.fromisoformat(headers[EXPIRY_HEADER]))
        except (KeyError, TypeError, ValueError) as error:
            raise httpx.DecodingError("what answers there is not a fedapnea server") from error

    def transmit(self, request: httpx.Request, send: Callable[[], httpx.Response]) -> httpx.Response:
        request.headers[VERSION_HEADER] = VERSION
        try:
            response = send()
        except httpx.ConnectError as error:
            if distrust := _certificate_error(error):
                raise RefusedError(self._explain_distrust(distrust), "certificate") from error
            raise
        if response.is_error:
            self._raise_refusal(response)
        return response

    def _raise_refusal(self, response: httpx.Response) -> None:
        try:
            refusal = Refusal.model_validate_json(response.content)
        except ValidationError:
            return
        folder, detail = self._folder, "".join(filter(str.isprintable, refusal.detail[:300]))
        server, fingerprint = f"The server at {folder.invitation.address}", key_fingerprint(self.public_key)
        match refusal.refused:
            case "unknown":
                raise RefusedError(
                    f"{server} refused {folder.settings.name}: its key ({fingerprint}) is not enrolled. "
                    f"Send {folder.request_file} to the coordinator, who runs `fedapnea server add-site`.",
                    "enrolment",
                )
            case "revoked":
                raise RefusedError(
                    f"{server} refused {folder.settings.name}: its key ({fingerprint}) was revoked. "
                    "Ask the coordinator why.",
                    "enrolment",
                )
            case "version":
                raise RefusedError(f"{server} refused this site. {detail}", "enrolment")
            case "clock":
                raise RefusedError(f"{detail} Synchronise both: timedatectl set-ntp true", "clock")

    def _explain_distrust(self, error: ssl.SSLCertVerificationError) -> str:
        invitation = self._folder.invitation
        whose = f"The certificate of {invitation.address}"
        if error.verify_code in (_NOT_YET_VALID, _EXPIRED):
            return (
                f"{whose} has expired or is not valid yet. If today is not {datetime.now(UTC):%Y-%m-%d}, set "
                "this machine's clock. Otherwise ask the coordinator to run `fedapnea server renew`."
            )
        if error.verify_code in (_OTHER_HOST, _OTHER_ADDRESS):
            return f"{whose} is for another host name. Ask the coordinator for the present invitation.json."
        return (
            f"{whose} is not signed by the certificate authority in {self._folder.path / 'invitation.json'} "
            f"({invitation.fingerprint}). Compare that fingerprint with the coordinator's. If they agree, "
            "a firewall in between may be inspecting TLS, and needs an exception for this connection."
        )


def _certificate_error(error: BaseException | None) -> ssl.SSLCertVerificationError | None:
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error
