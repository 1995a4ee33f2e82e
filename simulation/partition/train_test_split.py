"""Who goes to which site, and who is trained on, validated on and tested in each fold."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle
from typing import Literal

import numpy as np

from fedapnea.shared.core.errors import InputError
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.partition.people import Person

Role = Literal["train", "validation", "test"]
DEFAULT_SITES = 4
DEFAULT_FOLDS = 5
_VALIDATION_SHARE = 0.1
_FEWEST_TO_VALIDATE = 3  # A smaller site cannot spare anyone.


@dataclass(frozen=True)
class Place:
    record: str
    subject: str
    site: str
    role: Role


@dataclass(frozen=True)
class Fold:
    seed: int
    number: int
    sites: tuple[str, ...]
    places: tuple[Place, ...]

    def records(self, role: Role, site: str | None = None) -> list[str]:
        return [place.record for place in self.at(site) if place.role == role]

    def at(self, site: str | None) -> Sequence[Place]:
        """Return a site's places, without a search through those of a thousand others; or all."""
        return self.places if site is None else self._by_site.get(site, ())

    @cached_property
    def _by_site(self) -> dict[str, list[Place]]:
        by_site: dict[str, list[Place]] = {}
        for place in self.places:
            by_site.setdefault(place.site, []).append(place)
        return by_site


def make_folds(
    people: Sequence[Person], settings: SimulationSettings, held_out: Collection[str]
) -> list[Fold]:
    """Return every fold of every seed. `held_out` names the test records; if empty, cross-validate."""
    folds = []
    for seed in range(settings.seed, settings.seed + settings.repeats):
        rng = np.random.default_rng(seed)
        trainable = [person for person in people if not all(own in held_out for own in person.records)]
        sites = _assign_sites(trainable, settings, rng)
        homes = {person.subject: site for site, members in sites.items() for person in members}
        visitors = [person for person in people if person.subject not in homes]
        homes |= {person.subject: site for person, site in zip(visitors, cycle(sites))}
        tests = [set(held_out)] if held_out else _choose_tests(sites, settings, rng)
        for number, tested in enumerate(tests):
            validating = {
                subject for site in sites for subject in _pick_validation(site, sites[site], tested, rng)
            }
            places = _place(people, homes, tested, validating)
            if settings.split == "segment":
                places = _share_nights(places, people)
            folds.append(Fold(seed, number, tuple(sites), tuple(places)))
    return folds


def _assign_sites(
    people: Sequence[Person], settings: SimulationSettings, rng: np.random.Generator
) -> dict[str, list[Person]]:
    if settings.partition == "dataset":
        return _by_name(people, [person.dataset for person in people], settings, "--partition dataset")
    if settings.partition is None and any(person.site for person in people):
        if homeless := [person.subject for person in people if not person.site]:
            raise InputError(
                f"subjects.csv gives no site for {homeless[0]}. Give one, or add --partition iid."
            )
        return _by_name(people, [str(person.site) for person in people], settings, "subjects.csv")

    count = settings.sites or DEFAULT_SITES
    if len(people) < count:
        raise InputError(f"{count} sites need at least {count} people, and there are {len(people)}. {_MORE}")
    order = rng.permutation(len(people))
    if settings.partition == "severity":
        order = order[np.argsort([people[index].apnea_share for index in order], kind="stable")]
    digits = len(str(count))
    return {
        f"site-{number:0{digits}}": [people[index] for index in share]
        for number, share in enumerate(np.array_split(order, count), start=1)
    }


_MORE = "Add recordings, or lower --sites or --folds."


def _by_name(
    people: Sequence[Person], names: Sequence[str], settings: SimulationSettings, source: str
) -> dict[str, list[Person]]:
    sites: dict[str, list[Person]] = {name: [] for name in sorted(set(names))}
    for person, name in zip(people, names, strict=True):
        sites[name].append(person)
    if len(sites) < 2:
        raise InputError(
            f"{source} gives one site, {names[0]}, and a federation needs two. Try --partition iid."
        )
    if settings.sites not in (None, len(sites)):
        raise InputError(f"{source} gives {len(sites)} sites, but --sites is {settings.sites}. Leave it out.")
    return sites


def _choose_tests(
    sites: Mapping[str, Sequence[Person]], settings: SimulationSettings, rng: np.random.Generator
) -> list[set[str]]:
    """Return the records that each fold tests whole."""
    count = settings.folds or DEFAULT_FOLDS
    if settings.split == "segment":
        return [set() for _ in range(count)]
    if settings.split == "record":  # As if each night were of another person, though at the same site.
        sites = {
            site: [
                replace(person, records=(record,), scored=person.scored & {record})
                for person in members
                for record in person.records
            ]
            for site, members in sites.items()
        }
    return _deal_folds(sites, count, rng)


def _deal_folds(
    sites: Mapping[str, Sequence[Person]], count: int, rng: np.random.Generator
) -> list[set[str]]:
    """Deal the scored people like cards, site by site and mildest first, so that folds are alike."""
    deck: list[Person] = []
    for members in sites.values():
        shuffled = [members[index] for index in rng.permutation(len(members)) if members[index].scored]
        deck += sorted(shuffled, key=lambda person: person.apnea_share)
    if len(deck) < count:
        raise InputError(
            f"{count} folds need {count} people with a reference, and there are {len(deck)}. {_MORE}"
        )
    return [
        {record for person in deck[number::count] for record in person.records} for number in range(count)
    ]


def _pick_validation(
    site: str, members: Sequence[Person], tested: set[str], rng: np.random.Generator
) -> list[str]:
    left = [person for person in members if set(person.records) - tested]
    if not left:
        raise InputError(
            f"{site} has too few people: when they are tested, none is left to train on. {_MORE}"
        )
    # Someone with a reference, so that both models can be validated.
    candidates = [person for person in left if person.scored - tested] or left
    if len(candidates) < _FEWEST_TO_VALIDATE:
        return []
    count = max(1, round(_VALIDATION_SHARE * len(candidates)))
    return [candidates[index].subject for index in rng.permutation(len(candidates))[:count]]


def _place(
    people: Sequence[Person], homes: Mapping[str, str], tested: set[str], validating: set[str]
) -> Iterator[Place]:
    for person in people:
        role: Role = "validation" if person.subject in validating else "train"
        for record in person.records:
            yield Place(record, person.subject, homes[person.subject], "test" if record in tested else role)


def _share_nights(places: Iterator[Place], people: Sequence[Person]) -> Iterator[Place]:
    """Under a split by segment, each scored night is trained on and tested, and some validate as well."""
    scored = {record for person in people for record in person.scored}
    for place in places:
        roles: list[Role] = ["train", place.role, "test"] if place.record in scored else [place.role]
        yield from (replace(place, role=role) for role in dict.fromkeys(roles))
