"""The two public files that a coordinator and a site exchange, and their fingerprints."""

import hashlib
import ipaddress
import re
from pathlib import Path
from typing import Annotated

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from pydantic import AfterValidator, Field

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.documents import Document, check_private

_PEM, _DER = serialization.Encoding.PEM, serialization.Encoding.DER
_KEY_INFO = serialization.PublicFormat.SubjectPublicKeyInfo
_DNS_NAME = re.compile(r"(?!-)[A-Za-z0-9-]{1,63}(\.(?!-)[A-Za-z0-9-]{1,63})*")


def new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP384R1())


def private_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def read_key(path: Path) -> ec.EllipticCurvePrivateKey:
    check_private(path)
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), password=None)
    except (TypeError, ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise InputError(f"{path} is damaged. Restore it from a backup.")
    return key


def public_pem(key: ec.EllipticCurvePublicKey) -> str:
    """The form in which Flower sends a node's key, and by which it looks the node up."""
    return key.public_bytes(_PEM, _KEY_INFO).decode()


def key_fingerprint(pem: str) -> str:
    return _fingerprint(serialization.load_pem_public_key(pem.encode()).public_bytes(_DER, _KEY_INFO))


def ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _fingerprint(content: bytes) -> str:
    """Return 128 bits of SHA-256, in groups that can be read out on the phone."""
    return hashlib.sha256(content).digest()[:16].hex("-", 2)


def _check_host(host: str) -> str:
    if not ip_address(host) and not (_DNS_NAME.fullmatch(host) and len(host) <= 253):
        raise ValueError(f"{host!r} is not a host. Give a DNS name or an IP address, without a port")
    return host


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}", name):
        raise ValueError(f"{name!r} cannot name a site. Use up to 40 of a-z, A-Z, 0-9, '.', '_' and '-'")
    return name


def _check_key(pem: str) -> str:
    try:
        key = serialization.load_pem_public_key(pem.encode())
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ec.EllipticCurvePublicKey) or not isinstance(key.curve, ec.SECP384R1):
        raise ValueError("it is not a P-384 public key")
    return public_pem(key)


def _check_authority(pem: str) -> str:
    """Keep the first certificate only: a second would be trusted too, and not show in the fingerprint."""
    try:
        return x509.load_pem_x509_certificate(pem.encode()).public_bytes(_PEM).decode()
    except ValueError:
        raise ValueError("it is not a certificate") from None


Host = Annotated[str, AfterValidator(_check_host)]
Port = Annotated[int, Field(ge=1, le=65_535)]
SiteName = Annotated[str, AfterValidator(_check_name)]
PublicKey = Annotated[str, AfterValidator(_check_key)]


class Invitation(Document):
    """Where the server is, and the one certificate authority that a site is to trust."""

    host: Host
    port: Port
    authority: Annotated[str, AfterValidator(_check_authority)]

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def fingerprint(self) -> str:
        return _fingerprint(x509.load_pem_x509_certificate(self.authority.encode()).public_bytes(_DER))


class EnrolmentRequest(Document):
    """A site's request to be enrolled."""

    name: SiteName
    public_key: PublicKey

    @property
    def fingerprint(self) -> str:
        return key_fingerprint(self.public_key)
