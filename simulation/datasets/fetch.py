"""Downloading a public data set from PhysioNet or a mirror of it."""

import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import quote

from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.storage.checksum import file_checksum
from fedapnea.shared.storage.text import read_text
from fedapnea.simulation.datasets.download import download

MANIFEST = "SHA256SUMS.txt"
LICENCE = "Open Data Commons Attribution License 1.0"


@dataclass(frozen=True)
class Source:
    url: str
    credit: str


SOURCES = {
    "apnea-ecg": Source("https://physionet.org/files/apnea-ecg/1.0.0/", "Penzel et al., 2000"),
    "slpdb": Source("https://physionet.org/files/slpdb/1.0.0/", "Ichimaru and Moody, 1999"),
    "ucddb": Source(
        "https://physionet.org/files/ucddb/1.0.0/",
        "St. Vincent's University Hospital and University College Dublin",
    ),
    "mitdb": Source("https://physionet.org/files/mitdb/1.0.0/", "Moody and Mark, 2001"),
}


@dataclass(frozen=True)
class FetchedFile:
    file: str
    size_bytes: int
    sha256: str
    downloaded: bool
    """False if it was already there."""


def fetch_dataset(
    name: str, folder: Path, *, url: str | None = None, force: bool = False, progress: Progress = no_progress
) -> list[FetchedFile]:
    """Make `folder` hold every file of the data set's manifest, carrying on from any earlier attempt."""
    if name not in SOURCES:
        raise InputError(f"{name!r} is not a known data set. Choose from: {', '.join(SOURCES)}.")
    base = (url or SOURCES[name].url).rstrip("/")
    if not re.match(r"https?://[^/\s]", base):
        raise InputError(
            f"--url {url} is not a web address. Give the http(s):// folder that holds {MANIFEST}."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        manifest = _partial(folder / MANIFEST)
        manifest.unlink(missing_ok=True)  # It has no checksum, so it cannot be resumed.
        manifest.touch()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another folder.") from error

    try:
        download(f"{base}/{MANIFEST}", manifest)
        checksums = _parse_manifest(read_text(manifest), f"{base}/{MANIFEST}", folder)
        wanted = _wanted(checksums, folder, force)
        for done, file in enumerate(wanted):
            progress(f"Downloading {name}", done, len(wanted))
            _fetch_file(f"{base}/{quote(file)}", folder / file, checksums[file])
            progress(f"Downloading {name}", done + 1, len(wanted))
        manifest.replace(folder / MANIFEST)
    finally:
        manifest.unlink(missing_ok=True)
    return [
        FetchedFile(file, (folder / file).stat().st_size, checksum, file in wanted)
        for file, checksum in checksums.items()
    ]


def _parse_manifest(text: str, url: str, folder: Path) -> dict[str, str]:
    rows = [re.fullmatch(r"([0-9a-fA-F]{64}) +\*?(.+)", line.strip()) for line in text.split("\n") if line]
    if not rows or not all(rows):
        raise InputError(f"{url} is not a list of SHA-256 checksums. Check --url.")
    checksums = {str(PurePosixPath(row[2])): row[1].lower() for row in rows if row}
    checksums.pop(MANIFEST, None)
    for file in checksums:
        # Resolved, so that a link in the folder is no way out of it either.
        inside = folder.resolve() in (folder / file).resolve().parents
        if not inside or re.search(r"^/|[\\:]|(^|/)\.\.(/|$)", file):
            raise InputError(f"{url} lists {file!r}, which is outside {folder}. Use another mirror.")
    return checksums


def _wanted(checksums: dict[str, str], folder: Path, force: bool) -> list[str]:
    """Return the files to download, having made sure that none replaces a user's file unasked."""
    wanted = [file for file, checksum in checksums.items() if _sha256(folder / file) != checksum]
    if not force and (different := [file for file in wanted if (folder / file).exists()]):
        raise InputError(
            f"{folder / different[0]} differs from the published file ({len(different)} in all). "
            "Add --force to replace what differs, or choose another folder."
        )
    return wanted


def _fetch_file(url: str, target: Path, checksum: str) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = _partial(target)
    if partial.is_symlink():
        partial.unlink()
    for _ in range(2):  # What was left from an earlier attempt may be the damaged part.
        download(url, partial)
        if _sha256(partial) == checksum:
            partial.replace(target)
            return
        partial.unlink(missing_ok=True)
    raise FedapneaError(f"{url} does not match its checksum. Try again later, or another mirror with --url.")


def _partial(target: Path) -> Path:
    return target.with_name(f".{target.name}.partial")


def _sha256(path: Path) -> str | None:
    return file_checksum(path) if path.is_file() else None
