"""From prepared nights to folds: the nights that are of use, whose they are, and where each person goes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from fedapnea.client.data.nights import Night
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.core.recording import Entry
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.partition.leaks import excerpt, official_test, overlap_notes
from fedapnea.simulation.partition.people import check_one_dataset_each, group_people, join_copies
from fedapnea.simulation.partition.subsample import keep_people
from fedapnea.simulation.partition.train_test_split import DEFAULT_FOLDS, Fold, Role, make_folds


@dataclass(frozen=True, eq=False)
class Partition:
    folds: tuple[Fold, ...]
    nights: Mapping[str, Night]
    """Those that are of use, by record."""
    left_out: tuple[Night, ...]
    settings: SimulationSettings
    """With `sites` and `folds` filled in."""
    notes: tuple[str, ...] = ()
    real_sites: bool = False
    """Whether the data says which hospital each person came from."""

    def select(self, fold: Fold, role: Role, site: str | None = None) -> list[Night]:
        whole = [self.nights[record] for record in fold.records(role, site)]
        if self.settings.split == "segment":
            return [excerpt(night, role, fold, self.settings.folds or DEFAULT_FOLDS) for night in whole]
        return whole

    def training_minutes(self, fold: Fold) -> float:
        return sum(self.nights[record].duration_s // MINUTE_S for record in fold.records("train"))


def partition_nights(
    entries: Sequence[Entry], nights: Sequence[Night], held_out: frozenset[str], settings: SimulationSettings
) -> Partition:
    """`held_out` names the test records. If it is empty, the settings say who is tested."""
    if settings.partition == "dataset":
        check_one_dataset_each(entries)
    entries, nights, notes = join_copies(entries, nights)
    useful = {night.record: night for night in nights if _is_useful(night)}
    entries = [entry for entry in entries if entry.record in useful]
    people = group_people(entries, list(useful.values()))
    if not any(person.scored for person in people):
        raise InputError(
            "No recording has a reference, so nothing can be tested. Put NAME.events.csv or NAME.minutes.csv "
            "beside the recordings; `fedapnea inspect` shows what was found."
        )
    if settings.split == "official":
        held_out = official_test(entries)
    notes += overlap_notes(people, held_out, settings.split)
    folds = make_folds(people, settings, held_out)
    if settings.training_people:
        folds = [keep_people(fold, settings.training_people) for fold in folds]
    counted = {"sites": len(folds[0].sites), "folds": None if held_out else settings.folds or DEFAULT_FOLDS}
    left_out = tuple(night for night in nights if night.record not in useful)
    real = settings.partition == "dataset" or (not settings.partition and any(p.site for p in people))
    return Partition(tuple(folds), useful, left_out, settings.model_copy(update=counted), tuple(notes), real)


def leave_sites_out(partition: Partition) -> Partition:
    """Return a fold for each site, which tests all of its people on a federation of the other sites."""
    sites, folds = partition.folds[0].sites, []
    if len(sites) < 3:
        raise InputError(f"--leave-site-out needs three sites, so that two are left. There are {len(sites)}.")
    tested = {place.record for fold in partition.folds for place in fold.places if place.role == "test"}
    for first in (fold for fold in partition.folds if fold.number == 0):
        for number, site in enumerate(sites):
            own = [replace(p, role="test") for p in first.at(site) if p.record in tested]
            rest = [
                replace(p, role="train") if p.role == "test" else p for p in first.places if p.site != site
            ]
            if own:
                others = tuple(name for name in sites if name != site)
                folds.append(Fold(first.seed, number, others, (*own, *rest)))
    settings = partition.settings.model_copy(update={"arms": ("federated",), "fine_tune": False})
    return replace(partition, folds=tuple(folds), settings=settings, real_sites=False)


def _is_useful(night: Night) -> bool:
    return night.is_scored or night.is_paired or bool(night.sensor and night.reference)
