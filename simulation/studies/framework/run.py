"""A study from start to finish. Its variants share the prepared nights, the workers and the engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from client.nights import Night
from shared.errors import InputError
from shared.progress import Progress, no_progress
from shared.recording import Entry
from shared.settings import from_flags
from simulation.arms.bench import Bench, open_bench
from simulation.arms.harvest import Harvest, gather_outcome, input_checksums, reap, stack
from simulation.arms.schedule import Probe, run_trials
from simulation.comparison import compare
from simulation.plan.experiment import Experiment, plan_experiment
from simulation.plan.people import find_entries
from simulation.plan.settings import LEAKING_SPLITS, SimulationSettings
from simulation.run import Sources, settle
from simulation.shelf import Plan, Shelf, check_resumable_folder, open_shelf
from simulation.studies import STUDIES
from simulation.studies.framework.design import SIZES, Brief, Finding, Flags, Size, Study, Variant
from simulation.studies.framework.files import write_study
from simulation.studies.framework.results import StudyResults


@dataclass(frozen=True)
class Order:
    """What the user asked for."""

    study: str
    size: str = "full"
    only: Sequence[str] = ()
    flags: Flags = field(default_factory=dict)


def find_study(name: str) -> Study:
    if name not in STUDIES:
        raise InputError(f"There is no study called {name!r}. Choose from: {', '.join(STUDIES)}.")
    return import_module(f"simulation.studies.{name}").STUDY


def run_study(
    order: Order, sources: Sources, out: Path, *, force: bool = False, progress: Progress = no_progress
) -> StudyResults:
    """Every mistake is raised before any training starts, and before anything in `out` is touched."""
    study, size = find_study(order.study), _find_size(order.size)
    asked = settle(from_flags(SimulationSettings, **order.flags), sources)
    check_resumable_folder(out, force=force)
    entries, held_out = find_entries(sources.data, sources.test, sources.channels)
    if asked.split in LEAKING_SPLITS:
        raise InputError(
            f"--split {asked.split} leaks. A study whose paper split so runs it by itself, beside the "
            "split by person. Leave it out, or use `fedapnea simulate`."
        )
    brief = Brief(size, entries, not (held_out or asked.split == "official"), order.flags)
    variants = _choose(study.variants(brief), order.only)
    settings = {
        name: settle(variant_settings(study, brief, order.flags, own), sources)
        for name, own in variants.items()
    }

    with open_bench(asked, sources.cache) as bench:
        nights = bench.prepare(entries, sources.channels, settings.values(), sources.cache, progress)
        experiments = {}
        refused: dict[str, list[str]] = {}
        for name, variant in variants.items():
            try:
                experiments[name] = plan_experiment(entries, nights, held_out, settings[name])
            except InputError as error:
                if not variant.optional or (not experiments and name == [*variants][-1]):
                    raise
                refused.setdefault(str(error), []).append(variant.label)
        skipped = [f"Left out: {'; '.join(labels)}. {reason}" for reason, labels in refused.items()]
        command = f"study {order.study} --size {size}"
        plan = Plan.of(command, experiments, sources.channels, input_checksums(entries, nights))

        with open_shelf(out, plan, force=force) as shelf:
            harvests = _harvest(experiments, shelf, bench, progress, study.probe)
            findings = {
                name: _finding(variants[name], experiment, entries, nights, harvests[name])
                for name, experiment in experiments.items()
            }
            return write_study(out, order.study, size, findings, study.conclude(findings), skipped)


def variant_settings(study: Study, brief: Brief, flags: Flags, variant: Variant) -> SimulationSettings:
    defaults = {**SIZES[brief.size], **study.flags(brief)}
    if not brief.cross_validated:
        defaults["folds"] = None
    if any(entry.site for entry in brief.entries) or flags.get("partition") == "dataset":
        defaults["sites"] = None  # The data says how many there are.
    return from_flags(SimulationSettings, **{**defaults, **flags, **variant.flags})


def _find_size(name: str) -> Size:
    for size in SIZES:
        if size == name:
            return size
    raise InputError(f"--size {name} is not known. Choose from: {', '.join(SIZES)}.")


def _choose(variants: Sequence[Variant], only: Sequence[str]) -> dict[str, Variant]:
    named = {variant.name: variant for variant in variants}
    if unknown := [name for name in only if name not in named]:
        raise InputError(f"--only {unknown[0]} is not a variant here. Choose from: {', '.join(named)}.")
    return {name: variant for name, variant in named.items() if name in only or not only}


def _harvest(
    experiments: Mapping[str, Experiment], shelf: Shelf, bench: Bench, progress: Progress, probe: Probe | None
) -> dict[str, list[Harvest]]:
    """Run the trials that are not on the shelf, and put each there as it ends."""
    trials = {(name, n): trial for name, own in experiments.items() for n, trial in enumerate(own.trials)}
    done = {key: harvest for key in trials if (harvest := shelf.load(*key))}
    due = [key for key in trials if key not in done]
    progress("Folds finished", len(done), len(trials))
    for number, runs in run_trials([trials[key] for key in due], bench, progress, probe):
        key = due[number]
        done[key] = reap(trials[key], runs)
        shelf.save(*key, done[key])
        progress("Folds finished", len(done), len(trials))
    return {name: [done[name, n] for n in range(len(own.trials))] for name, own in experiments.items()}


def _finding(
    variant: Variant,
    experiment: Experiment,
    entries: Sequence[Entry],
    nights: Sequence[Night],
    harvests: Sequence[Harvest],
) -> Finding:
    # Variants share the clock and may be resumed, so a variant's time is that of its trainings.
    seconds = sum(training.seconds for harvest in harvests for training in harvest.trainings)
    outcome = gather_outcome(experiment, entries, nights, harvests, seconds=seconds)
    return Finding(variant, outcome, compare(outcome), stack([harvest.measurements for harvest in harvests]))
