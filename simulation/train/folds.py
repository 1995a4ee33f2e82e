"""Who trains: everybody for the model itself, and all but some for each model that its AHI is fitted on."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.ahi import clinical_ahi
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.evaluation.ahi import FEWEST_PEOPLE
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.trial import contributes
from fedapnea.simulation.partition.folds import Partition
from fedapnea.simulation.partition.people import join_copies
from fedapnea.simulation.partition.train_test_split import Fold, Place, Role

_SITE = "here"
_VALIDATE_EVERY = 10  # People.


def everybody(entries: Sequence[Entry], nights: Sequence[Night], settings: SimulationSettings) -> Partition:
    """Return one fold, in which every night that a model can learn from trains."""
    _, nights, notes = join_copies(entries, nights)
    useful = {night.record: night for night in nights if contributes(night, "ecg") or night.is_paired}
    if not any(night.is_scored or night.is_paired for night in nights):
        raise InputError(
            "No recording has a reference, or an ECG beside a BCG, so nothing can be trained. Put "
            "NAME.events.csv or NAME.minutes.csv beside the recordings; see `fedapnea inspect`."
        )
    places = tuple(Place(night.record, night.subject, _SITE, "train") for night in useful.values())
    left_out = tuple(night for night in nights if night.record not in useful)
    return Partition((Fold(settings.seed, 0, (_SITE,), places),), useful, left_out, settings, tuple(notes))


def stratified_folds(nights: Sequence[Night], folds: int) -> list[list[Night]]:
    """Assign these nights' people to the folds in turn, mildest first, so that the folds are alike."""
    people = list(
        dict.fromkeys(night.subject for night in sorted(nights, key=lambda n: clinical_ahi(n) or 0))
    )
    if len(people) < FEWEST_PEOPLE:
        return []
    groups = [set(people[number::folds]) for number in range(min(folds, len(people)))]
    return [[night for night in nights if night.subject in group] for group in groups]


def without(partition: Partition, held_out: Sequence[Collection[Night]]) -> Partition:
    """Return a fold for each group of nights, which its people have no part in."""
    (whole,), folds = partition.folds, []
    for number, nights in enumerate(held_out):
        absent = {night.subject for night in nights}
        present = sorted({place.subject for place in whole.places} - absent)
        validating = present[1:][number % _VALIDATE_EVERY :: _VALIDATE_EVERY]
        roles: dict[str, Role] = {name: "validation" if name in validating else "train" for name in present}
        places = (
            replace(place, role=roles[place.subject]) for place in whole.places if place.subject in roles
        )
        folds.append(replace(whole, number=number + 1, places=tuple(places)))
    return replace(partition, folds=tuple(folds))
