"""What a reader must be told of an experiment: its nights, its methods and its protections."""

from collections.abc import Collection, Sequence, Set

from fedapnea.client.data.nights import Night, model_notes
from fedapnea.shared.core.numbers import plural, some_names
from fedapnea.shared.models import MODEL_TITLES, MODELS, Task
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.trial import Trial, has_input, trains
from fedapnea.simulation.partition.folds import Partition
from fedapnea.simulation.partition.leaks import leak_notes

_WARNINGS_SHOWN = 3
_PERSONALISED = (
    "Hospitals score differently, so each calibrated the federated and the centralized ECG model on its own "
    "training people before the test. The saved models have the common calibration."
)


def experiment_notes(
    partition: Partition, trials: Sequence[Trial], trained: Set[Task], skipped: Sequence[str]
) -> list[str]:
    """Return the notes, the gravest first."""
    settings, nights = trials[0].settings, list(partition.nights.values())
    training = {night for trial in trials for night in trial.pooled().training}
    tested = {night for trial in trials for night in trial.test}
    return [
        *leak_notes(settings.split, partition.folds),
        *skipped,
        *_mixture_notes(settings.tasks, training, tested),
        *_method_notes(settings, trained, nights),
        *[_PERSONALISED] * (partition.real_sites and "ecg" in settings.tasks and settings.arms != ("local",)),
        *_protection_notes(settings, partition.folds[0].sites),
        *reading_notes([*nights, *partition.left_out]),
        *_left_out_notes(partition.left_out),
        *partition.notes,
    ]


def reading_notes(nights: Sequence[Night]) -> list[str]:
    """A bed sensor that teaches nothing is named, however many other warnings there are."""
    notes = []
    if single_site := [night for night in nights if night.sensor and not night.has_heartbeats]:
        notes.append(
            f"Bed sensors with no heart recording as a partner teach nothing: {_names(single_site)}."
        )
    if refused := [night for night in nights if night.alignment and not night.alignment.aligned]:
        notes.append(
            f"Bed sensors that do not match their heart recording are left out: {_names(refused)}. "
            "`fedapnea align` shows why."
        )
    warnings = [f"{night.record}: {warning}" for night in nights for warning in night.warnings]
    if len(warnings) <= _WARNINGS_SHOWN:
        return notes + warnings
    rest = f"Reading gave {len(warnings) - 1} more warnings. `fedapnea inspect` lists them all."
    return [*notes, warnings[0], rest]


def _mixture_notes(tasks: Sequence[Task], trained: Collection[Night], tested: Collection[Night]) -> list[str]:
    """Where real and simulated nights are mixed, say for each model which it learns from and is tested on."""
    if not tested or len({night.simulated for night in (*trained, *tested)}) < 2:
        return []
    notes = []
    for task in tasks:
        learned = [night for night in trained if trains(night, task)]
        seen = [night for night in tested if has_input(night, task)]
        notes.append(
            f"The {MODEL_TITLES[task]} learns from {_count(learned)}. "
            f"Its figures rest on tests of {_count(seen)}."
        )
    return notes


def _method_notes(settings: SimulationSettings, trained: Set[Task], nights: Sequence[Night]) -> list[str]:
    notes = model_notes(settings.ecg_model, nights) if "ecg" in trained else []
    if settings.apnea_labels < 1:
        notes.append(
            f"The ECG model learned from {100 * settings.apnea_labels:g}% of its training people's apnea "
            "minutes. Validation and test people, and the rule teacher, kept every label."
        )
    if settings.wrong_labels:
        notes.append(f"{100 * settings.wrong_labels:g}% of the student's training labels were turned round.")
    if settings.timing_error:
        notes.append(f"In training, the teacher's events were moved by up to {settings.timing_error:g} s.")
    usual_stride = SimulationSettings.model_fields["stride"].default
    if settings.stride != usual_stride and not (
        "bcg" in trained and MODELS[settings.bcg_model].tied_to_sensor
    ):
        notes.append("--stride changed nothing: only --bcg-model paper trains on windows.")
    return notes


def _protection_notes(settings: SimulationSettings, sites: Sequence[str]) -> list[str]:
    notes = []
    compared = set(settings.arms) != {"federated"}
    if faulty := sites[: settings.faulty_sites]:
        deed = (
            "had apnea and normal swapped in all labels"
            if settings.fault == "flip"
            else f"multiplied every update by {settings.fault_scale:g}"
        )
        notes.append(
            f"A fault was simulated: in the federated arm, {', '.join(faulty)} {deed}."
            + " The other arms had no fault." * compared
        )
    if settings.epsilon is not None:
        notes.append(
            "Differential privacy draws noise that no seed repeats, so another run gives other figures. It "
            "covers one fold's federated models, and not this report."
            + " The sites share the noise, and all are taken to be honest." * settings.secure_aggregation
            + " The other arms had no noise, and their own number of rounds." * compared
        )
    return notes


def _left_out_notes(nights: Sequence[Night]) -> list[str]:
    names = ", ".join(night.record for night in nights)
    return [f"Left out, with neither a reference nor an ECG beside a BCG: {names}."] if nights else []


def _count(nights: Collection[Night]) -> str:
    real = sorted((night for night in nights if not night.simulated), key=lambda night: night.record)
    parts = [f"{plural(len(real), 'real night')} ({_names(real)})"] if real else []
    if simulated := len(nights) - len(real):
        parts.append(plural(simulated, "simulated night"))
    return " and ".join(parts) + " only" * (len(parts) == 1)


def _names(nights: Sequence[Night]) -> str:
    return some_names([night.record for night in nights])
