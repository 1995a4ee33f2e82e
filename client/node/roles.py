"""Who trains, who validates and who is held out. Once given, a role is kept as recordings come and go."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal, get_args

from fedapnea.client.data.nights import Night
from fedapnea.shared.storage.documents import Document

Role = Literal["train", "validation", "test"]
_ROLES: tuple[Role, ...] = get_args(Role)
_FEWEST: dict[Role, int] = {"test": 3, "validation": 4}
"""The people that it takes before one is spared for a role."""


class Roles(Document):
    """Roles by person, and by record too, since subjects.csv may later give a record to another person."""

    subjects: dict[str, Role] = {}  # noqa: RUF012 (Pydantic copies it.)
    records: dict[str, Role] = {}  # noqa: RUF012


def assign_roles(known: Roles, nights: Sequence[Night], shares: Mapping[Role, float]) -> Roles:
    """Return `known` with a role for everyone in `nights`. Newcomers fill the `shares` that are short."""
    by_subject: dict[str, list[Night]] = defaultdict(list)
    for night in nights:
        by_subject[night.subject].append(night)
    roles: dict[str, Role] = {}
    kinds: dict[tuple[bool, bool], list[str]] = defaultdict(list)
    for subject, own in by_subject.items():
        kinds[any(night.is_scored for night in own), any(night.is_paired for night in own)].append(subject)
        # NAME_ECG was a record of its own until NAME_BCG came to lie beside it.
        names = {name for night in own for name in (night.record, night.file_stem) if name}
        had = {known.subjects.get(subject), *map(known.records.get, names)}
        # Where two people turn out to be one, someone whom a model has seen can never test it.
        if role := next((role for role in _ROLES if role in had), None):
            roles[subject] = role

    for members in kinds.values():  # Each kind apart, so that both models have people to be tested on.
        newcomers = sorted(set(members) - set(roles), key=lambda name: hashlib.sha256(name.encode()).digest())
        for role, share in shares.items():
            due = max(1, round(share * len(members))) if share and len(members) >= _FEWEST[role] else 0
            short = max(0, due - sum(roles.get(subject) == role for subject in members))
            roles |= dict.fromkeys(newcomers[:short], role)
            del newcomers[:short]
        roles |= dict.fromkeys(newcomers, "train")
    records = {
        name: roles[night.subject] for night in nights for name in (night.record, night.file_stem) if name
    }
    return Roles(subjects=known.subjects | roles, records=known.records | records)
