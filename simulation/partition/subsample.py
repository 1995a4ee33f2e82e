"""A fold with fewer people to train on, and the same people to test: what does a consortium's size buy?"""

import hashlib
import math
from dataclasses import replace
from itertools import chain, zip_longest

from fedapnea.shared.core.errors import InputError
from fedapnea.simulation.partition.train_test_split import Fold, Role


def keep_people(fold: Fold, count: int) -> Fold:
    """Keep `count` training people, evenly over the sites, and validation people in proportion.

    A smaller count keeps some of the people whom a larger one keeps, and every fold prefers the same.
    """
    queues = [_people(fold, site, "train") for site in fold.sites]
    training = [person for person in chain(*zip_longest(*queues)) if person is not None]
    if not len(fold.sites) <= count <= len(training):
        raise InputError(
            f"--training-people is {count}. Choose from {len(fold.sites)}, one for each site, "
            f"to {len(training)}, all that fold {fold.number} has."
        )
    kept = set(training[:count])
    for site in fold.sites:
        validating = _people(fold, site, "validation")
        kept.update(validating[: math.ceil(len(validating) * count / len(training))])
    return replace(fold, places=tuple(p for p in fold.places if p.role == "test" or p.subject in kept))


def _people(fold: Fold, site: str, role: Role) -> list[str]:
    people = {place.subject for place in fold.at(site) if place.role == role}
    return sorted(people, key=lambda person: hashlib.sha256(f"{fold.seed} {person!a}".encode()).digest())
