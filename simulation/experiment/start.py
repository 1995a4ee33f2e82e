"""The models that a run starts from: the settings that they decide, and the test people whom they saw."""

from collections.abc import Collection, Mapping, Sequence

from fedapnea.client.data.fingerprint import fingerprint_night
from fedapnea.client.data.seen import NightIdentity, find_seen
from fedapnea.client.scoring.starting_model import StartingModel
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import plural, some_names
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.partition.folds import Partition

Starts = Mapping[Task, StartingModel]


def start_flags(starts: Starts, flags: Mapping[str, object]) -> dict[str, object]:
    """Return the flags with those that the starting models decide. One that says otherwise is refused."""
    chosen = dict(flags)
    for task, start in starts.items():
        architecture = start.detector.architecture
        if (asked := flags.get(f"{task}_model")) not in (None, architecture.name):
            raise InputError(
                f"--{task}-model is {asked}, and --init names a {architecture.name} model. Leave one out."
            )
        if task == "ecg" and flags.get("modes"):
            raise InputError("--init decides the modes that the model reads. Leave out --modes.")
        chosen[f"{task}_model"] = architecture.name
    return chosen


def detectors(starts: Starts) -> dict[Task, Detector]:
    return {task: start.detector for task, start in starts.items()}


def used_starts(starts: Starts, settings: SimulationSettings) -> Starts:
    """Return the models that a planned run trains or learns from. Any other that was asked for is refused."""
    used = {*settings.tasks, *["ecg"] * ("bcg" in settings.tasks and settings.teacher == "learned")}
    for task, start in starts.items():
        if task not in used and start.requested:
            raise InputError(
                f"--init names a model for the {task.upper()} task, which this run does not use. "
                "Leave it out, or see --tasks and `fedapnea inspect`."
            )
    return {task: start for task, start in starts.items() if task in used}


def identify_nights(entries: Sequence[Entry], partition: Partition) -> list[NightIdentity]:
    nights = {night.record: night for night in (*partition.nights.values(), *partition.left_out)}
    return [
        NightIdentity.of(night.record, night.subject, entry.dataset, fingerprint_night(night))
        for entry in entries
        for night in [nights[entry.record]]
    ]


def seen_by(starts: Starts, nights: Sequence[NightIdentity]) -> tuple[frozenset[str], list[str]]:
    """Return the people whom any starting model saw, and notes on what could not be checked."""
    found = [(start, find_seen(start.lineage, start.record, nights)) for start in starts.values()]
    notes = [note for start, seen in found for note in seen.notes(start.title)]
    return frozenset().union(*(seen.subjects for _, seen in found)), notes


def check_test_people(
    partition: Partition, seen: Collection[str], settings: SimulationSettings
) -> frozenset[str]:
    """Return the test people whom the starting weights saw, if the settings allow any."""
    tested = {place.subject for fold in partition.folds for place in fold.places if place.role == "test"}
    names = sorted(tested.intersection(seen))
    if names and not settings.allow_seen:
        raise InputError(
            f"The starting model has seen {plural(len(names), 'test person', 'test people')}, or learned "
            f"from their data set: {some_names(names)}. This would be no test. Test on other people, or "
            "add --allow-seen to have the results marked."
        )
    return frozenset(names)


def start_notes(starts: Starts) -> list[str]:
    return [
        f"The {task.upper()} model started from {own.title.replace('The ', 'the ', 1)}"
        + (", which learned from simulated signals." if own.lineage.simulated else ".")
        for task, own in starts.items()
    ]
