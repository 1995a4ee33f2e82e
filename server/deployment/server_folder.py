"""Making and opening the server's folder."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from pydantic import Field

from fedapnea.server.deployment.certificates import SERVER_LIFE, make_authority, make_certificate
from fedapnea.server.deployment.roster import Roster
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.protocol.enrolment import (
    Host,
    Invitation,
    Port,
    ip_address,
    new_key,
    private_pem,
    read_key,
)
from fedapnea.shared.protocol.handshake import expiry_notice
from fedapnea.shared.protocol.settings import from_flags
from fedapnea.shared.storage.documents import (
    Document,
    check_new_folder,
    read_document,
    write_document,
    write_file,
    write_toml,
)
from fedapnea.shared.storage.output import output_folder

_COMMENTS = {
    "host": "The name that sites connect to. After a change, run `fedapnea server renew`.",
    "bind": "The address to listen on.",
    "max_request_mb": "A larger request is refused. It must hold one model's weights.",
}


class ServerSettings(Document):
    host: Host
    port: Port
    """The one port that is opened."""
    bind: Host
    max_request_mb: int = Field(32, ge=1, le=1024)


@dataclass(frozen=True)
class ServerFolder:
    path: Path
    settings: ServerSettings

    @property
    def private(self) -> Path:
        """Only its owner may enter it, which also guards the operator's socket inside."""
        return self.path / "private"

    @property
    def identity(self) -> Path:
        """The server's key and certificate, in one file so that a renewal replaces both or neither."""
        return self.private / "server.pem"

    @property
    def invitation_file(self) -> Path:
        return self.path / "invitation.json"

    @property
    def roster_file(self) -> Path:
        return self.path / "sites.json"

    def invitation(self) -> Invitation:
        return read_document(self.invitation_file, Invitation, "Copy it back from any site's folder.")

    def certificate_expiry(self) -> datetime:
        try:
            return x509.load_pem_x509_certificate(self.identity.read_bytes()).not_valid_after_utc
        except (FileNotFoundError, ValueError) as error:
            raise InputError(f"{self.identity} is missing or damaged. {self._renewal}") from error

    def certificate_warning(self) -> str | None:
        notice = expiry_notice(self.certificate_expiry())
        return notice and f"{notice} {self._renewal}"

    @property
    def _renewal(self) -> str:
        return f"Run `fedapnea server renew {self.path}`, then start the server again."


def open_server(path: Path) -> ServerFolder:
    hint = "Correct it, or make a server's folder with `fedapnea server init`."
    return ServerFolder(path, read_document(path / "server.toml", ServerSettings, hint))


def create_server(path: Path, host: str, port: int, bind: str | None = None) -> ServerFolder:
    settings = from_flags(ServerSettings, host=host, port=port, bind=bind or _default_bind(host))
    check_new_folder(path)
    key = new_key()
    authority = make_authority(key).public_bytes(Encoding.PEM).decode()
    with output_folder(path) as staging:
        folder = ServerFolder(staging, settings)
        folder.private.mkdir(mode=0o700)
        write_file(folder.private / "authority.key", private_pem(key), private=True)
        write_toml(staging / "server.toml", settings, _COMMENTS)
        write_document(folder.invitation_file, Invitation(host=host, port=port, authority=authority))
        write_document(folder.roster_file, Roster())
        renew_certificate(folder)
    return ServerFolder(path, settings)


def renew_certificate(folder: ServerFolder, life: timedelta = SERVER_LIFE) -> datetime:
    """Give the server a new key and certificate, and return when that expires. The authority stays."""
    settings, authority = folder.settings, folder.invitation().authority
    last_day = x509.load_pem_x509_certificate(authority.encode()).not_valid_after_utc
    if last_day < datetime.now(UTC):
        raise InputError(f"The authority of {folder.path} has expired. Start anew: `fedapnea server init`.")
    key, until = new_key(), min(datetime.now(UTC) + life, last_day)
    certificate = make_certificate(settings.host, key, read_key(folder.private / "authority.key"), until)
    write_file(folder.identity, private_pem(key) + certificate.public_bytes(Encoding.PEM), private=True)
    invitation = Invitation(host=settings.host, port=settings.port, authority=authority)
    write_document(folder.invitation_file, invitation)
    return until


def _default_bind(host: str) -> str:
    """A server whose name means this machine is not opened to others."""
    address = ip_address("127.0.0.1" if host == "localhost" else host)
    if address and address.is_loopback:
        return str(address)
    return "::" if address and address.version == 6 else "0.0.0.0"
