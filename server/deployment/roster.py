"""Who is enrolled. The file is the only record of it: a running server reads it when it changes."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.protocol.enrolment import EnrolmentRequest, PublicKey, SiteName
from fedapnea.shared.storage.documents import Document, locked, read_document, write_document


class Roster(Document):
    sites: dict[SiteName, PublicKey] = {}  # noqa: RUF012 (Pydantic copies it.)
    revoked: tuple[PublicKey, ...] = ()

    def name_of(self, key: str) -> str | None:
        return next((name for name, enrolled in self.sites.items() if enrolled == key), None)


def read_roster(path: Path) -> Roster:
    return read_document(path, Roster, "Restore it from a backup.")


def add_site(path: Path, request: Path) -> tuple[EnrolmentRequest, bool]:
    """Enrol the site that wrote `request`. Also return whether its key had been revoked."""
    site = read_document(request, EnrolmentRequest, "Give the request.json that `fedapnea site init` wrote.")
    with _editing(path) as roster:
        for name, key in roster.sites.items():
            if name.casefold() == site.name.casefold() and key != site.public_key:
                raise InputError(
                    f"{request} asks for the name {site.name}, which is enrolled with another key. If that "
                    f"site has a new key, first run `fedapnea server remove-site {path.parent} {name}`."
                )
            if key == site.public_key and name != site.name:
                raise InputError(f"{request} holds the key of {name}. Each site makes its own: `site init`.")
        sites = dict(sorted((roster.sites | {site.name: site.public_key}).items()))
        revoked = tuple(key for key in roster.revoked if key != site.public_key)
        write_document(path, Roster(sites=sites, revoked=revoked))
    return site, site.public_key in roster.revoked


def remove_site(path: Path, name: str) -> EnrolmentRequest:
    with _editing(path) as roster:
        if name not in roster.sites:
            raise InputError(
                f"{path} has no site called {name}. Enrolled: {', '.join(roster.sites) or 'none'}."
            )
        sites = {other: key for other, key in roster.sites.items() if other != name}
        write_document(path, Roster(sites=sites, revoked=(*roster.revoked, roster.sites[name])))
    return EnrolmentRequest(name=name, public_key=roster.sites[name])


class LiveRoster:
    """The roster as it is on disk at this moment, for the price of one `stat`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._latest: tuple[object, Roster] = (None, Roster())

    def __call__(self) -> Roster:
        status = self._path.stat()
        stamp = (status.st_ino, status.st_mtime_ns, status.st_size)
        if stamp != self._latest[0]:
            self._latest = (stamp, read_roster(self._path))
        return self._latest[1]


@contextmanager
def _editing(path: Path) -> Iterator[Roster]:
    with locked(path.with_name(".sites.lock")):
        yield read_roster(path)
