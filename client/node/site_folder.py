"""Making and opening a site's folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import Field, model_validator

from fedapnea.client.node.policy import settings as policy
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.protocol.enrolment import (
    EnrolmentRequest,
    Invitation,
    SiteName,
    new_key,
    private_pem,
    public_pem,
)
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
    "name": "The name under which the site is enrolled.",
    "data": "The recordings. They are only read. New and changed ones are picked up when a run begins.",
    "ecg": 'The ECG channel, if it is not found by name: ecg = "II"',
    "bcg": "The bed sensor's channels, if they are not found by name.",
    "device": "auto, cuda, mps or cpu.",
    "deterministic": "On a GPU, use only algorithms that repeat exactly: deterministic = true",
    "test_share": "The share of people held out to test models. Nobody changes sides when a share changes.",
    "validation_share": "The share of people who are not trained on, but help to calibrate models.",
    "proxy": 'A proxy for the outward connection: proxy = "http://proxy.example.org:3128"',
}


class _Setup(Document):
    name: SiteName
    data: Path
    ecg: str | None = None
    bcg: tuple[str, ...] = ()
    device: Literal["auto", "cuda", "mps", "cpu"] = "auto"
    deterministic: bool = False
    test_share: float = Field(0.2, ge=0, le=0.5)
    validation_share: float = Field(0.1, ge=0, le=0.25)
    proxy: str | None = Field(None, pattern=r"^https?://\S+$")
    """No real proxy has been tested."""


class SiteSettings(policy.Policy, _Setup):
    @model_validator(mode="before")
    @classmethod
    def _as_people_type(cls, content: object) -> object:
        """`Min-People` is `min_people`, and `CPU` is `cpu`."""
        if not isinstance(content, dict):
            return content
        plain: dict[str, object] = {}
        for typed, value in content.items():
            if (key := typed.lower().replace("-", "_")) in plain:
                raise ValueError(f"{key} is set twice")
            plain[key] = value.lower() if key == "device" and isinstance(value, str) else value
        return plain

    @property
    def channels(self) -> Channels:
        return Channels(self.ecg, self.bcg)


@dataclass(frozen=True)
class SiteFolder:
    path: Path
    settings: SiteSettings
    invitation: Invitation

    @property
    def settings_file(self) -> Path:
        return self.path / "site.toml"

    @property
    def data(self) -> Path:
        return self.path / self.settings.data

    @property
    def private(self) -> Path:
        """The key, and all that is derived from recordings. Only its owner may enter it."""
        return self.path / "private"

    @property
    def key_file(self) -> Path:
        return self.private / "site.key"

    @property
    def cache(self) -> Path:
        return self.private / "cache"

    @property
    def ledger_file(self) -> Path:
        return self.private / "ledger.json"

    @property
    def roles_file(self) -> Path:
        return self.private / "people.json"

    @property
    def known_nights_file(self) -> Path:
        return self.private / "known-nights.json"

    @property
    def counted_file(self) -> Path:
        return self.private / "counted.json"

    @property
    def activity_file(self) -> Path:
        return self.private / "activity.json"

    @property
    def last_update_file(self) -> Path:
        return self.private / "last-update.safetensors"

    @property
    def request_file(self) -> Path:
        return self.path / "request.json"

    @property
    def audit_file(self) -> Path:
        return self.path / "audit.jsonl"

    def model_file(self, run: str, task: str, arm: str) -> Path:
        return self.path / "models" / run / f"{task}-{arm}.safetensors"


def open_site(path: Path) -> SiteFolder:
    return SiteFolder(path, read_settings(path), _read_invitation(path / "invitation.json"))


def read_settings(path: Path) -> SiteSettings:
    hint = "Correct it, or make a site's folder with `fedapnea site init`."
    return read_document(path / "site.toml", SiteSettings, hint)


def create_site(path: Path, invitation_file: Path, **flags: object) -> tuple[SiteFolder, EnrolmentRequest]:
    flags = {"min_group_size": policy.USUAL_GROUP_SIZE, **flags}
    settings, invitation = from_flags(SiteSettings, **flags), _read_invitation(invitation_file)
    if not settings.data.is_dir():
        raise InputError(
            f"{settings.data} is not a folder. Give --data the folder that holds the recordings."
        )
    settings = settings.model_copy(update={"data": settings.data.absolute()})
    check_new_folder(path)
    key = new_key()
    request = EnrolmentRequest(name=settings.name, public_key=public_pem(key.public_key()))
    with output_folder(path) as staging:
        folder = SiteFolder(staging, settings, invitation)
        folder.private.mkdir(mode=0o700)
        write_file(folder.key_file, private_pem(key), private=True)
        unset = {*policy.COMMENTS, "deterministic"} - settings.model_fields_set
        write_toml(folder.settings_file, settings, _COMMENTS | policy.COMMENTS, optional=unset)
        write_document(staging / "invitation.json", invitation)
        write_document(folder.request_file, request)
    return SiteFolder(path, settings, invitation), request


def _read_invitation(path: Path) -> Invitation:
    return read_document(path, Invitation, "Ask the coordinator for the server's invitation.json.")
