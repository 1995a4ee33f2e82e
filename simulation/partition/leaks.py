"""Splits that put one person on both sides. They are here to show how much that flatters a paper's figure."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fedapnea.client.data.nights import Night
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Reference
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.protocol.rules import RULE_STAGE, count_shape
from fedapnea.simulation.partition.people import Person
from fedapnea.simulation.partition.train_test_split import Fold, Role


@dataclass(frozen=True, eq=False)
class Excerpt(Night):
    """A night of which only some minutes are scored."""

    def rule_counts(self) -> FloatArray:
        """The prepared counts hold the test minutes too, so the rules keep their default thresholds."""
        return np.zeros(count_shape(RULE_STAGE))


def excerpt(night: Night, role: Role, fold: Fold, folds: int) -> Night:
    """Return the night with only the minutes that have this role. Each class is dealt evenly to the folds."""
    if (scored := night.reference) is None:
        return night
    rng = np.random.default_rng([fold.seed, zlib.crc32(ascii(night.record).encode())])
    place = np.argsort(np.lexsort((rng.random(len(scored.apnea)), scored.apnea)))
    lap, part = np.divmod(place + rng.integers(folds), folds)
    validating = (lap % 2 == 1) & (night.record in fold.records("validation"))
    keep = np.select([part == fold.number, validating], ["test", "validation"], "train") == role
    reference = Reference(scored.minute_start_s[keep], scored.apnea[keep], lead_s=scored.lead_s)
    return replace(Excerpt(**vars(night)), reference=reference)


def official_test(entries: Sequence[Entry]) -> frozenset[str]:
    test = frozenset(entry.record for entry in entries if entry.record.startswith("x"))
    if {entry.dataset for entry in entries} != {"apnea-ecg"} or len(test) in (0, len(entries)):
        raise InputError(
            "--split official needs Apnea-ECG alone, with its a, b, c and x records. Use --folds."
        )
    return test


def overlap_notes(people: Sequence[Person], held_out: frozenset[str], split: str | None) -> list[str]:
    """Refuse a person on both sides of a fixed test set, unless the split is the official one."""
    both = [person for person in people if held_out & set(person.records) and set(person.records) - held_out]
    if not both:
        return []
    if split != "official":
        raise InputError(
            f"{both[0].subject} has nights in both the training and the test folder "
            f"({', '.join(both[0].records)}), or copies of one. Remove one side or, if these are two people, "
            "give them different names in subjects.csv."
        )
    shared_nights = sum(len(held_out.intersection(person.records)) for person in both)
    return [
        f"The official split is not by person: {shared_nights} of its {len(held_out)} test nights are of "
        "people with a night on the training side. It serves comparison with papers, and flatters every arm."
    ]


def leak_notes(split: str | None, folds: Sequence[Fold]) -> list[str]:
    if split == "segment":
        return [
            "The split by segment leaks: a test minute's neighbours, from the same night, were trained on. "
            "It serves comparison with papers, and says nothing of new people."
        ]
    if split != "record":
        return []
    familiar = [
        place.subject in trained
        for fold in folds
        if fold.seed == folds[0].seed
        for trained in [{place.subject for place in fold.places if place.role != "test"}]
        for place in fold.places
        if place.role == "test"
    ]
    return [
        f"The split by record leaks wherever a person has several nights: here {sum(familiar)} of "
        f"{len(familiar)} test nights are of people with a night on the training side. It serves comparison "
        "with papers."
    ]
