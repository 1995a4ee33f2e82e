"""Who trains, who validates and who is held out. Once given, a role is kept as recordings come and go."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Literal, get_args

from fedapnea.client.data.nights import Night
from fedapnea.shared.storage.documents import Document, read_document

Role = Literal["train", "validation", "test"]
_ROLES: tuple[Role, ...] = get_args(Role)


class Roles(Document):
    """Roles by person, and by record too, since subjects.csv may later give a record to another person."""

    subjects: dict[str, Role] = {}  # noqa: RUF012 (Pydantic copies it.)
    records: dict[str, Role] = {}  # noqa: RUF012


def read_roles(path: Path) -> Roles:
    hint = "Restore it from a backup: it says who is held out."
    return read_document(path, Roles, hint) if path.exists() else Roles()


def assign_roles(
    known: Roles,
    nights: Sequence[Night],
    shares: Mapping[Role, float],
    copies: Mapping[str, Collection[str]] | None = None,
    group: int = 1,
) -> Roles:
    """Return `known` with a role for everyone in `nights`. Newcomers fill the `shares` that are short.

    `copies` has the other names that each record's person has had. `group` is the fewest to be counted.
    """
    by_subject: dict[str, list[Night]] = defaultdict(list)
    for night in nights:
        by_subject[night.subject].append(night)
    roles: dict[str, Role] = {}
    kinds: dict[tuple[bool, bool], list[str]] = defaultdict(list)
    for subject, own in by_subject.items():
        kinds[any(night.is_scored for night in own), any(night.is_paired for night in own)].append(subject)
        # NAME_ECG was a record of its own until NAME_BCG came to lie beside it.
        names = {name for night in own for name in (night.record, night.file_stem) if name}
        names.update(name for night in own for name in (copies or {}).get(night.record, ()))
        had = {known.subjects.get(subject), *map(known.records.get, names)}
        # Where two people turn out to be one, someone whom a model has seen can never test it.
        if role := next((role for role in _ROLES if role in had), None):
            roles[subject] = role

    for members in kinds.values():  # Each kind apart, so that both models have people to be tested on.
        newcomers = sorted(set(members) - set(roles), key=lambda name: hashlib.sha256(name.encode()).digest())
        for role, share in shares.items():
            due = _due(role, share, len(members), group)
            short = max(0, due - sum(roles.get(subject) == role for subject in members))
            roles |= dict.fromkeys(newcomers[:short], role)
            del newcomers[:short]
        roles |= dict.fromkeys(newcomers, "train")
    records = {
        name: roles[night.subject] for night in nights for name in (night.record, night.file_stem) if name
    }
    return Roles(subjects=known.subjects | roles, records=known.records | records)


def _due(role: Role, share: float, people: int, group: int) -> int:
    """A role gets enough people to be counted, where the site can spare them."""
    if share and people >= (2 * group + 2 if role == "test" else 5 * group - 1):
        return max(group, round(share * people))
    # A small site still holds someone out, for the figures in its own log.
    return int(role == "test" and share > 0 and people > max(group, 2))
