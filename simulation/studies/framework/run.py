"""A study from start to finish. Its variants share the prepared nights, the workers and the engine."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from fedapnea.client.data.nights import Night
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.core.recording import Entry
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector, load_detector
from fedapnea.shared.protocol.settings import from_flags
from fedapnea.simulation.arms.fold_result import (
    FoldResult,
    gather_outcome,
    stack,
)
from fedapnea.simulation.arms.result_cache import (
    RunManifest,
    check_resumable_folder,
    open_result_cache,
)
from fedapnea.simulation.arms.resume import finish_trials
from fedapnea.simulation.arms.workspace import open_workspace
from fedapnea.simulation.comparison import compare
from fedapnea.simulation.config.settings import LEAKING_SPLITS, SimulationSettings
from fedapnea.simulation.datasets.loading import Sources, find_entries, input_checksums
from fedapnea.simulation.experiment.plan import Experiment, plan_experiment
from fedapnea.simulation.studies import STUDIES
from fedapnea.simulation.studies.framework.design import Finding, Study
from fedapnea.simulation.studies.framework.files import write_study
from fedapnea.simulation.studies.framework.results import StudyResults
from fedapnea.simulation.studies.framework.variants import SIZES, Flags, Size, StudyContext, Variant


@dataclass(frozen=True)
class StudyRequest:
    """What the user asked for."""

    study: str
    size: str = "full"
    only: Sequence[str] = ()
    flags: Flags = field(default_factory=dict)


def find_study(name: str) -> Study:
    if name not in STUDIES:
        raise InputError(f"There is no study called {name!r}. Choose from: {', '.join(STUDIES)}.")
    return import_module(f"fedapnea.simulation.studies.{name}").STUDY


def run_study(
    request: StudyRequest,
    sources: Sources,
    out: Path,
    *,
    force: bool = False,
    progress: Progress = no_progress,
) -> StudyResults:
    """Every mistake is raised before any training starts, and before anything in `out` is touched."""
    study, size = find_study(request.study), _find_size(request.size)
    asked = from_flags(SimulationSettings, **request.flags).resolved(has_test_folder=bool(sources.test))
    if asked.leave_site_out:
        raise InputError("--leave-site-out is not for a study. Use `fedapnea simulate`.")
    check_resumable_folder(out, force=force)
    entries, held_out = find_entries(sources.data, sources.test, sources.channels)
    if asked.split in LEAKING_SPLITS:
        raise InputError(
            f"--split {asked.split} leaks. A study whose paper split so runs it by itself, beside the "
            "split by person. Leave it out, or use `fedapnea simulate`."
        )
    context = StudyContext(size, entries, not (held_out or asked.split == "official"), request.flags)
    variants = _choose(study.variants(context), request.only)
    settings = {
        name: variant_settings(study, context, request.flags, own).resolved(has_test_folder=bool(held_out))
        for name, own in variants.items()
    }

    with open_workspace(asked, sources.cache) as workspace:
        nights = workspace.prepare(entries, sources.channels, settings.values(), sources.cache, progress)
        experiments = {}
        refused: dict[str, list[str]] = {}
        for name, variant in variants.items():
            try:
                experiments[name] = plan_experiment(
                    entries, nights, held_out, settings[name], _start(variant)
                )
            except InputError as error:
                if not variant.optional or (not experiments and name == [*variants][-1]):
                    raise
                refused.setdefault(str(error), []).append(variant.label)
        skipped = [f"Left out: {'; '.join(labels)}. {reason}" for reason, labels in refused.items()]
        command = f"study {request.study} --size {size}"
        plan = RunManifest.of(command, experiments, sources.channels, input_checksums(entries, nights))

        with open_result_cache(out, plan, force=force) as result_cache:
            finished = finish_trials(experiments, result_cache, workspace, progress, probe=study.probe)
            findings = {
                name: _finding(variants[name], experiment, entries, nights, finished.folds[name])
                for name, experiment in experiments.items()
            }
            notes = [*skipped, *result_cache.notes]
            return write_study(out, request.study, size, findings, study.conclude(findings), notes)


def variant_settings(
    study: Study, context: StudyContext, flags: Flags, variant: Variant
) -> SimulationSettings:
    defaults = {**SIZES[context.size], **study.flags(context)}
    if not context.cross_validated:
        defaults["folds"] = None
    if any(entry.site for entry in context.entries) or flags.get("partition") == "dataset":
        defaults["sites"] = None  # The data says how many there are.
    return from_flags(SimulationSettings, **{**defaults, **flags, **variant.flags})


def _start(variant: Variant) -> dict[Task, Detector]:
    return {"ecg": load_detector(variant.init)} if variant.init else {}


def _find_size(name: str) -> Size:
    for size in SIZES:
        if size == name:
            return size
    raise InputError(f"--size {name} is not known. Choose from: {', '.join(SIZES)}.")


def _choose(variants: Iterable[Variant], only: Sequence[str]) -> dict[str, Variant]:
    named = {variant.name: variant for variant in variants}
    if unknown := [name for name in only if name not in named]:
        raise InputError(f"--only {unknown[0]} is not a variant here. Choose from: {', '.join(named)}.")
    return {name: variant for name, variant in named.items() if name in only or not only}


def _finding(
    variant: Variant,
    experiment: Experiment,
    entries: Sequence[Entry],
    nights: Sequence[Night],
    fold_results: Sequence[FoldResult],
) -> Finding:
    # Variants share the clock and may be resumed, so a variant's time is that of its trainings.
    seconds = sum(training.seconds for fold_result in fold_results for training in fold_result.trainings)
    outcome = gather_outcome(experiment, entries, nights, fold_results, seconds=seconds)
    return Finding(
        variant, outcome, compare(outcome), stack([fold_result.measurements for fold_result in fold_results])
    )
