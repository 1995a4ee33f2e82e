"""The whole job: calibrate the rules, train the ECG model, then train the student from a teacher."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

import numpy as np

from fedapnea.server.rounds.consortium import Consortium, OpenConsortium, collect
from fedapnea.server.rounds.membership import Membership
from fedapnea.server.rounds.protection import check_protections, most_models, privacy_spent, rule_counters
from fedapnea.server.rounds.results import JobResult, Privacy, RoundListener, Trained, no_listener
from fedapnea.server.rounds.state import Checkpointer, JobState
from fedapnea.server.rounds.training import TrainingPlan, train_model
from fedapnea.server.rounds.validation import check_reply_size
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.models import MODELS, Task
from fedapnea.shared.models.detector import Architecture, Detector, Sensor
from fedapnea.shared.privacy.accounting import plan_noise
from fedapnea.shared.protocol.messages import CountRules, DatasetSummary, Payload, RuleCounts, Teacher
from fedapnea.shared.protocol.rules import CALIBRATION_STAGES, RuleSettings, choose_rules
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.fine_tuning import interpolate, share_of_change


def run_job(
    consortium: Consortium,
    settings: JobSettings,
    progress: Progress = no_progress,
    checkpointer: Checkpointer | None = None,
    *,
    start: Mapping[Task, Detector] | None = None,
    on_round: RoundListener = no_listener,
) -> JobResult:
    """Do what `checkpointer` says is still to do; by default, everything.

    A model in `start` gives its task the architecture and the first weights. An ECG model there that the
    job does not train, for want of scored nights or because only the student is asked for, is the teacher.
    """
    checkpointer, start = checkpointer or Checkpointer(), start or {}
    settings = starting_from(settings, start)
    state = checkpointer.state
    hospitals = consortium if isinstance(consortium, OpenConsortium) else None
    if hospitals and state.summaries:
        hospitals.wait_for_sites()
    present = state.summaries if hospitals and state.summaries else consortium.describe_sites()
    summaries = state.summaries or dict(present)
    trainers = assign_tasks(summaries, settings, has_teacher="ecg" in start)
    architectures = {task: _architecture(task, summaries, settings, start.get(task)) for task in trainers}
    epochs = job_epochs(summaries, settings)
    models: dict[Task, Trained] = {}
    if not trainers:
        return JobResult(RuleSettings(), RuleSettings(), models)
    check_protections(settings, trainers)
    check_teacher(settings, trainers.keys() | (start.keys() & {"ecg"}))
    noise = plan_noise(settings, most_models(trainers))
    if hospitals and (limit := hospitals.max_reply_bytes):
        for architecture in architectures.values():
            check_reply_size(architecture, secure=settings.secure_aggregation, limit=limit)

    if state.rules is None:
        state.rules = calibrate_rules(
            consortium, rule_counters(summaries, settings), secure=settings.secure_aggregation
        )
        state.summaries = summaries
        checkpointer.save()

    def train(task: Task, teacher: Teacher | None = None) -> None:
        people = [state.everyone[site].people_for(task) for site in trainers[task]]
        plan = TrainingPlan(architectures[task], trainers[task], epochs, teacher, noise=noise, people=people)
        if task in start:
            plan = replace(plan, start=start[task].weights, start_calibration=start[task].calibration)
        if hospitals:
            is_paid_for = noise is None or task == "ecg" or most_models(trainers) > 1
            hospitals.substitutes = Membership(hospitals, checkpointer, plan.architecture, is_paid_for)
            plan = replace(plan, members=hospitals.substitutes)
        trained = train_model(consortium, plan, settings, progress, checkpointer, on_round)
        if task in start and noise is None and settings.learning_rate is None:
            share = share_of_change(state.people_behind(task))
            trained = replace(trained, detector=interpolate(start[task], trained.detector, share))
        if trained.curve:
            models[task] = trained
            checkpointer.keep_model(task, trained)

    if "ecg" in trainers:
        train("ecg")
    learned = models["ecg"].detector if "ecg" in models else start.get("ecg")
    teacher: Teacher = learned if learned and settings.teacher != "rules" else state.rules
    if "bcg" not in trainers and (late := _late_student(state, settings, start.get("bcg"))):
        architectures["bcg"], trainers["bcg"] = late
    if "bcg" in trainers and not checkpointer.postpone_student:
        train("bcg", teacher)
    return JobResult(state.rules, teacher, models, privacy_spent(settings, noise))


def starting_from(settings: JobSettings, start: Mapping[Task, Detector]) -> JobSettings:
    """Return the settings with the names of the starting models, whose defaults then apply."""
    names = {f"{task}_model": model.architecture.name for task, model in start.items()}
    return settings.model_copy(update=names)


def job_privacy(
    summaries: Mapping[str, DatasetSummary], settings: JobSettings, *, has_teacher: bool
) -> Privacy:
    """Return what the whole job comes to, whether or not it has ended."""
    trainers = assign_tasks(summaries, settings, has_teacher=has_teacher)
    return privacy_spent(settings, plan_noise(settings, most_models(trainers)))


def job_epochs(summaries: Mapping[str, DatasetSummary], settings: JobSettings) -> float:
    return settings.epochs_for(sum(summary.training_minutes for summary in summaries.values()))


def assign_tasks(
    summaries: Mapping[str, DatasetSummary], settings: JobSettings, *, has_teacher: bool = False
) -> dict[Task, list[str]]:
    """Return the models that will be trained, each with the sites that have the data for it."""
    scored = [site for site, summary in summaries.items() if summary.scored_people]
    paired = [
        site for site, summary in summaries.items() if summary.paired_people and "bcg" in settings.tasks
    ]
    needs_ecg = "ecg" in settings.tasks or (bool(paired) and settings.teacher != "rules" and not has_teacher)
    trainers: dict[Task, list[str]] = {"ecg": scored if needs_ecg else [], "bcg": paired}
    return {task: sites for task, sites in trainers.items() if sites}


def check_teacher(settings: JobSettings, trained: Set[Task]) -> None:
    if MODELS[settings.ecg_model].grades_nights and len(trained) > 1 and settings.teacher != "rules":
        raise InputError(
            f"{settings.ecg_model} finds no events, so it cannot teach. Add --tasks ecg or --teacher rules."
        )


def calibrate_rules(consortium: Consortium, sites: Sequence[str], *, secure: bool = False) -> RuleSettings:
    """Search the rule teacher's grid on the sum of the sites' counts."""
    rules = RuleSettings()
    for stage in range(CALIBRATION_STAGES if sites else 0):
        question = Payload(CountRules(stage=stage, rules=rules))
        replies = collect(consortium, question, sites, RuleCounts, secure=secure).replies
        counts = [np.reshape(reply.body.counts, reply.body.shape) for reply in replies]
        rules = choose_rules(stage, np.sum(counts, axis=0), rules)
    return rules


def student_architecture(name: str, sensors: Set[Sensor]) -> Architecture:
    if not MODELS[name].tied_to_sensor:
        return Architecture(name=name)
    if len(sensors) > 1:
        found = "; ".join(sorted(map(str, sensors)))
        raise InputError(f"--bcg-model {name} needs one kind of sensor, and there are several: {found}.")
    return Architecture(name=name, sensor=next(iter(sensors)))


def _late_student(
    state: JobState, settings: JobSettings, start: Detector | None
) -> tuple[Architecture, list[str]] | None:
    """Plan a student whose sites all joined late, if the job as it was planned has room for one."""
    sites = assign_tasks(state.everyone, settings).get("bcg")
    if not sites or settings.epsilon is not None:
        return None
    if (begun := state.models.get("bcg")) and begun.architecture:
        return begun.architecture, sites
    try:
        check_protections(settings, {"bcg": sites})
        check_teacher(settings, {"ecg", "bcg"})
        return _architecture("bcg", state.everyone, settings, start), sites
    except InputError:
        return None


def _architecture(
    task: Task, summaries: Mapping[str, DatasetSummary], settings: JobSettings, start: Detector | None
) -> Architecture:
    if task == "ecg":
        return start.architecture if start else Architecture(name=settings.ecg_model, modes=settings.modes)
    sensors = {sensor for summary in summaries.values() for sensor in summary.sensors}
    fitting = student_architecture(settings.bcg_model, sensors)
    if start and start.architecture.sensor != fitting.sensor:
        raise InputError(
            f"The starting model reads {start.architecture.sensor}, and these beds have {fitting.sensor}. "
            "Start from a model of this sensor, or from one that reads any bed."
        )
    return start.architecture if start else fitting
