from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fedapnea.client.data.nights import prepare
from fedapnea.client.io import find_recordings
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.protocol.settings import from_flags
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.plan import plan_experiment, plan_trials
from fedapnea.simulation.partition.folds import leave_sites_out, partition_nights
from fedapnea.simulation.partition.people import Person
from fedapnea.simulation.partition.train_test_split import make_folds
from tests.client.data.test_fingerprint import heart

NOBODY = frozenset()


def make_people(night_counts, unscored=()):
    people = []
    for number, count in enumerate(night_counts):
        records = tuple(f"p{number}-{night}" for night in range(count))
        scored = frozenset(() if number in unscored else records)
        people.append(Person(f"p{number}", records, scored, (number * 7 % 10) / 10, f"set{number % 2}"))
    return people


@given(
    night_counts=st.lists(st.integers(1, 4), min_size=12, max_size=40),
    unscored=st.sets(st.integers(0, 39), max_size=4),
    partition=st.sampled_from(["iid", "severity", "dataset"]),
    sites=st.integers(2, 5),
    folds=st.integers(2, 6),
    seed=st.integers(0, 2**31),
)
def test_no_person_is_on_two_sides_or_at_two_sites_and_each_is_tested_once(
    night_counts, unscored, partition, sites, folds, seed
):
    assume(len(night_counts) >= 2 * sites)
    people = make_people(night_counts, unscored)
    settings = SimulationSettings(
        partition=partition, sites=None if partition == "dataset" else sites, folds=folds, seed=seed
    )
    homes, tested = defaultdict(set), Counter()
    for fold in make_folds(people, settings, NOBODY):
        roles = defaultdict(set)
        for place in fold.places:
            roles[place.subject].add(place.role)
            homes[place.subject].add(place.site)
        assert sorted(place.record for place in fold.places) == sorted(r for p in people for r in p.records)
        assert {len(own) for own in roles.values()} == {1}
        assert all(fold.records("train", site) for site in fold.sites)
        tested.update(fold.records("test"))
    assert {len(own) for own in homes.values()} == {1}
    assert tested == Counter(record for person in people for record in person.scored)


def test_the_severity_partition_gives_each_site_its_own_range():
    people = make_people([1] * 20)
    share = {person.subject: person.apnea_share for person in people}
    fold = make_folds(people, SimulationSettings(partition="severity"), NOBODY)[0]
    ranges = [[share[place.subject] for place in fold.places if place.site == site] for site in fold.sites]
    assert all(max(milder) <= min(worse) for milder, worse in pairwise(ranges))


def test_sites_named_in_subjects_csv_are_kept():
    people = [
        replace(person, site="Oslo" if n < 4 else "Cork") for n, person in enumerate(make_people([1] * 10))
    ]
    fold = make_folds(people, SimulationSettings(), NOBODY)[0]
    assert {place.subject: place.site for place in fold.places} == {
        person.subject: person.site for person in people
    }


def test_a_task_without_data_is_skipped_with_the_reason(prepared):
    entries, nights = prepared
    planned = plan_experiment(
        entries, [replace(night, sensor=None) for night in nights], NOBODY, SimulationSettings()
    )
    assert planned.settings.tasks == ("ecg",)
    assert "BCG task was skipped: there is no bed sensor" in planned.notes[0]


def test_unlabelled_sites_hold_no_reference_but_their_test_people_are_still_tested(prepared):
    planned = plan_experiment(*prepared, NOBODY, SimulationSettings(sites=3, folds=2, labelled_sites=1))
    for trial in planned.trials:
        assert [site.describe().scored_people > 0 for site in trial.sites] == [True, False, False]
    assert sum(len(trial.test) for trial in planned.trials) == 12


@pytest.mark.parametrize(
    ("people", "flags", "message"),
    [
        (3, {}, "4 sites need at least 4 people, and there are 3"),
        (4, {}, "5 folds need 5 people"),
        (5, {}, "too few people"),
        (12, {"split": "official"}, "needs Apnea-ECG"),
        (12, {"partition": "dataset"}, "gives one site"),
        (12, {"labelled_sites": 5}, "there are 4 sites"),
        (12, {"labelled_sites": 0, "teacher": "learned"}, "needs scored nights"),
        (12, {"strategy": "best"}, "--strategy best is not known. Choose from: .*fedavg"),
        (12, {"ecg_model": "paper"}, "--ecg-model paper is not known"),
        (12, {"rounds": 0}, "--rounds cannot be 0"),
        (12, {"epochs": float("nan")}, "--epochs cannot be nan"),
        (12, {"tasks": ["eeg"]}, "--tasks cannot be 'eeg'"),
        (12, {"folds": 3, "split": "official"}, "Give one of them"),
    ],
)
def test_a_plan_that_cannot_work_is_refused_with_the_cause(prepared, people, flags, message):
    entries, nights = prepared
    with pytest.raises(InputError, match=message):
        plan_experiment(entries[:people], nights[:people], NOBODY, from_flags(SimulationSettings, **flags))


def test_a_person_or_a_file_on_both_sides_is_refused(prepared):
    entries, nights = prepared
    twice = [*entries[:-1], replace(entries[-1], subject=entries[0].subject)]
    with pytest.raises(InputError, match="both the training and the test folder"):
        plan_experiment(twice, nights, frozenset([entries[-1].record]), SimulationSettings())
    copied = replace(nights[-1], folder=nights[0].folder)
    with pytest.raises(InputError, match="is a copy of"):
        plan_experiment(entries, [*nights[:-1], copied], NOBODY, SimulationSettings())


def test_a_site_that_is_left_out_is_tested_whole_and_gives_nothing(prepared):
    entries = [replace(entry, site=f"hospital-{n % 3}") for n, entry in enumerate(prepared[0])]
    partition = partition_nights(entries, prepared[1], NOBODY, SimulationSettings(folds=2))
    assert partition.real_sites
    for number, trial in enumerate(plan_trials(leave_sites_out(partition)).trials):
        own, pooled = {entry.record for entry in entries[number::3]}, trial.pooled()
        assert {night.record for night in trial.test} == own
        others = {entry.record for entry in entries} - own
        assert {night.record for night in (*pooled.training, *pooled.validation)} == others
    assert number == 2


def test_two_people_who_share_a_trimmed_night_are_never_on_two_sides(prepared, tmp_path):
    entries, nights = prepared
    for name, beats_s in {"whole": heart(1, 30), "trimmed": heart(1, 30)[300:] - 200}.items():
        np.savetxt(tmp_path / f"{name}.csv", 1000 * np.diff(beats_s), "%d", header="rr_ms", comments="")
        (tmp_path / f"{name}.events.csv").write_text("start_s,duration_s\n100,30\n")
    copies = find_recordings(tmp_path)
    added = [prepare(entry, Channels(), ["heart"], tmp_path / "cache") for entry in copies]
    partition = partition_nights([*entries, *copies], [*nights, *added], NOBODY, SimulationSettings())
    for fold in partition.folds:
        assert (
            len({(p.subject, p.site, p.role) for p in fold.places if p.record in ("whole", "trimmed")}) == 1
        )
    assert "trimmed with whole" in partition.notes[0]


@pytest.mark.parametrize(
    ("flags", "minutes", "expected"),
    [
        ({}, 20_000, ("fedadam", 300)),
        ({}, 500, ("fedavgm", 30)),
        ({"rounds": 5}, 20_000, ("fedavgm", 5)),
        ({"rounds": 200}, 500, ("fedadam", 200)),
        ({"strategy": "fedavg"}, 20_000, ("fedavg", 30)),
        ({"strategy": "fedadam"}, 500, ("fedadam", 300)),
        ({"strategy": "fedadam", "rounds": 5}, 500, ("fedadam", 5)),
    ],
)
def test_defaults_suit_the_data_and_never_override_a_flag(flags, minutes, expected):
    suited = from_flags(SimulationSettings, **flags).suited_to(minutes)
    assert (suited.strategy, suited.rounds) == expected


def test_two_hospitals_that_number_their_patients_alike_are_not_joined_in_silence(prepared):
    entries, nights = prepared
    namesake = replace(entries[1], subject=entries[0].subject, dataset="south")
    with pytest.raises(InputError, match=f"south both have a person called {namesake.subject}"):
        partition_nights([entries[0], namesake], nights[:2], NOBODY, SimulationSettings(partition="dataset"))
