"""The consortium's own certificate authority, and the one certificate that it signs."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from fedapnea.shared.protocol.enrolment import ip_address

_AUTHORITY = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "fedapnea consortium")])
_SERVER = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "fedapnea server")])
_AUTHORITY_LIFE = timedelta(days=3650)
SERVER_LIFE = timedelta(days=365)


def make_authority(key: ec.EllipticCurvePrivateKey) -> x509.Certificate:
    usage = x509.KeyUsage(
        digital_signature=False,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=True,
        encipher_only=False,
        decipher_only=False,
    )
    return (
        _draft(_AUTHORITY, key, datetime.now(UTC) + _AUTHORITY_LIFE)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(usage, critical=True)
        .sign(key, hashes.SHA384())
    )


def make_certificate(
    host: str, key: ec.EllipticCurvePrivateKey, authority_key: ec.EllipticCurvePrivateKey, until: datetime
) -> x509.Certificate:
    address = ip_address(host)
    name = x509.IPAddress(address) if address else x509.DNSName(host)
    signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key())
    return (
        _draft(_SERVER, key, until)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName([name]), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(signer, critical=False)
        .sign(authority_key, hashes.SHA384())
    )


def _draft(subject: x509.Name, key: ec.EllipticCurvePrivateKey, until: datetime) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(_AUTHORITY)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        # A day early, so that a site with a slow clock is told of its clock, and not of the certificate.
        .not_valid_before(datetime.now(UTC) - timedelta(days=1))
        .not_valid_after(until)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )
