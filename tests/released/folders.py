"""A working copy of a release's fixtures. They hold no private key, so each copy gets its own."""

import json
import re
import shutil
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path

import edfio
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat

FIXTURES = Path(__file__).with_name("fixtures")
PLACEHOLDER = "/recorded"
"""Stands for the folder in which the fixtures were made."""
SITES = ("north", "south")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def add_paired_nights(data):
    """One night with a bed sensor is stored, and a site needs three to hold one out."""
    for number in (1, 2):
        edf = edfio.read_edf(data / "paired.edf", lazy_load_data=False)
        edf.slice_between_seconds(60 * number, edf.duration)
        edf.write(data / f"paired{number}.edf")


def replace_text(root, replacements):
    for file in root.rglob("*"):
        if file.suffix in (".json", ".jsonl", ".toml"):
            text = file.read_text()
            for old, new in replacements.items():
                text = text.replace(old, new)
            file.write_text(text)


def restore(release, root):
    shutil.copytree(release, root, dirs_exist_ok=True, ignore=shutil.ignore_patterns("expected"))
    add_paired_nights(root / "data")
    port = json.loads((root / "server/invitation.json").read_text())["port"]
    new_port = free_port()
    replacements = {PLACEHOLDER: str(root)}
    replacements |= {f"{key}{port}": f"{key}{new_port}" for key in ("port = ", '"port": ')}
    pems = _rekey_server(root / "server") | dict(_rekey_site(root / name) for name in SITES)
    replace_text(root, replacements | {json.dumps(old): json.dumps(new) for old, new in pems.items()})


def remove_private_keys(root):
    for file in (*root.rglob("*.key"), *root.rglob("*.pem")):
        rest = re.sub(r"-+BEGIN PRIVATE KEY-+.*?-+END PRIVATE KEY-+\n", "", file.read_text(), flags=re.DOTALL)
        file.write_text(rest) if rest else file.unlink()


def _rekey_server(folder):
    authority_key, key = _new_key(), _new_key()
    old = json.loads((folder / "invitation.json").read_text())["authority"]
    certificate = _reissue((folder / "private/server.pem").read_text(), key, authority_key)
    _write_private(folder / "private/authority.key", authority_key)
    _write_private(folder / "private/server.pem", key, certificate)
    return {old: _reissue(old, authority_key, authority_key)}


def _rekey_site(folder):
    key = _new_key()
    _write_private(folder / "private/site.key", key)
    public = key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()
    return json.loads((folder / "request.json").read_text())["public_key"], public


def _new_key():
    return ec.generate_private_key(ec.SECP384R1())


def _write_private(path, key, certificate=""):
    path.parent.mkdir(exist_ok=True)
    path.parent.chmod(0o700)
    pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    path.write_bytes(pem + certificate.encode())
    path.chmod(0o600)


def _reissue(pem, key, authority_key):
    """Return the same certificate for another key, valid from yesterday for as long as it was."""
    old = x509.load_pem_x509_certificate(pem.encode())
    start = datetime.now(UTC) - timedelta(days=1)
    end = start + (old.not_valid_after_utc - old.not_valid_before_utc)
    draft = x509.CertificateBuilder(old.issuer, old.subject, key.public_key(), old.serial_number, start, end)
    identifiers = (
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key()),
    )
    renewed = {identifier.oid: identifier for identifier in identifiers}
    for extension in old.extensions:
        draft = draft.add_extension(renewed.get(extension.oid, extension.value), extension.critical)
    return draft.sign(authority_key, old.signature_hash_algorithm).public_bytes(Encoding.PEM).decode()
