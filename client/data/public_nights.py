"""The nights of public data sets that this package knows by their fingerprints, whatever they are called."""

from functools import cache
from pathlib import Path

from fedapnea.client.data.fingerprint import Fingerprint, FingerprintIndex
from fedapnea.shared.core.schema import Schema
from fedapnea.shared.storage.documents import Document, read_document

TABLE = Path(__file__).with_suffix(".json")


class PublicNight(Schema):
    dataset: str
    record: str
    subject: str
    fingerprint: str


class PublicNights(Document):
    nights: tuple[PublicNight, ...]


def find_public_night(fingerprint: Fingerprint) -> PublicNight | None:
    nights, index = _table()
    return next((nights[place] for place in index.find(fingerprint)), None)


@cache
def _table() -> tuple[tuple[PublicNight, ...], FingerprintIndex]:
    nights = read_document(TABLE, PublicNights, "Install fedapnea again.").nights
    return nights, FingerprintIndex([Fingerprint.from_text(night.fingerprint) for night in nights])
