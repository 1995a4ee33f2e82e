"""What the policy refuses, and what it takes out of an answer. The reasons follow "north refused: "."""

import math
from collections.abc import Sequence

from fedapnea.client.alignment.decision import sum_alignments
from fedapnea.client.data.nights import Night
from fedapnea.client.node.policy.disclosure import Countable, coarsen
from fedapnea.client.node.policy.ledger import Ledger
from fedapnea.client.node.policy.settings import Policy
from fedapnea.shared.core.errors import PolicyError
from fedapnea.shared.core.extras import is_installed
from fedapnea.shared.models import MODELS, Task
from fedapnea.shared.privacy.accounting import plan_noise
from fedapnea.shared.protocol.balancing import SYNTHESIZING, Balance
from fedapnea.shared.protocol.messages import (
    BedSummary,
    Comparison,
    CountRules,
    DatasetSummary,
    Noise,
    Summable,
    Train,
    Update,
)
from fedapnea.shared.protocol.settings import JobSettings

_FEWEST_BEDS = 3


def check_job(policy: Policy, ledger: Ledger, job: JobSettings, run: str) -> None:
    """Refuse at the start what would be refused later. A server may lie here, and gains nothing by it."""
    _check_masked(policy, job.secure_aggregation)
    check_work(policy, job.sampling_rate if job.epsilon else job.epochs_for(math.inf))
    _check_balance(policy, job.balance)
    if policy.max_epsilon is not None:  # A run that is resumed is still one run.
        check_budget(policy, ledger.without(run), plan_noise(job, len(job.tasks)), run)


def check_model(job: JobSettings, nights: Sequence[Night]) -> None:
    """Refuse at the start an ECG model that the site could not run. The reason names no record."""
    if "ecg" not in job.tasks and job.teacher == "rules":
        return
    model = MODELS[job.ecg_model]
    if not is_installed(*model.packages):
        raise PolicyError(f"{job.ecg_model} needs fedapnea[papers], which it has not installed.")
    if model.needs_waveform and any(night.has_heartbeats and not night.has_waveform for night in nights):
        raise PolicyError(
            f"{job.ecg_model} reads the ECG's waveform, and it has nights with only beat times."
        )


def check_offline(job: JobSettings) -> None:
    """A site contacts nothing but its server, so that server must not be able to start a download."""
    if MODELS[job.ecg_model].pretrained:
        raise PolicyError(f"{job.ecg_model} starts from weights that it would have to download.")


def check_question(policy: Policy, question: Summable, *, masked: bool) -> None:
    # The rules are calibrated on what the ECG model learns from.
    task = "ecg" if isinstance(question, CountRules) else question.task_config.architecture.entry.task
    if task not in policy.allowed_tasks:
        raise PolicyError(_not_allowed(task))
    _check_masked(policy, masked)
    if isinstance(question, Train):
        check_work(policy, question.noise.sampling_rate if question.noise else question.schedule.epochs)
        _check_balance(policy, question.task_config.sampling.balance)


def check_work(policy: Policy, epochs: float) -> None:
    if policy.max_epochs is not None and epochs > policy.max_epochs:
        raise PolicyError(
            f"a round of {epochs:g} epochs is over its max_epochs = {policy.max_epochs:g}. "
            "Lower --epochs, or with --epsilon, --sampling-rate."
        )


def check_budget(policy: Policy, ledger: Ledger, noise: Noise | None, run: str) -> None:
    if policy.max_epsilon is None:
        return
    cap = f"max_epsilon = {policy.max_epsilon:g}"
    if noise is None:
        raise PolicyError(f"it has {cap}, and so sends nothing without noise. Add --epsilon.")
    total = ledger.charged(run, noise, at_least=noise.job_rounds).epsilon(policy.delta)
    if total > policy.max_epsilon:
        raise PolicyError(
            f"this run would bring its epsilon from {ledger.epsilon(policy.delta):.2f} to {total:.2f} "
            f"at delta {policy.delta:g}, which is over its {cap}. Lower --epsilon."
        )


def offered(policy: Policy, summary: DatasetSummary, job: JobSettings | None) -> DatasetSummary:
    """Return the summary without the tasks that the site declines, or refuse if the job has no other."""
    tasks: list[Task] = ["ecg", "bcg"]
    held = [task for task in tasks if summary.people_for(task)]
    few = f"it has too few people for the {{}} task: its min_people = {policy.min_people}."
    declined = {task: few.format(task) for task in held if summary.people_for(task) < policy.min_people}
    declined |= {task: _not_allowed(task) for task in held if task not in policy.allowed_tasks}
    wanted = [
        task for task in held if not job or task in job.tasks or (task == "ecg" and job.teacher != "rules")
    ]
    told = {task: reason for task, reason in declined.items() if task in wanted}
    if declined and set(wanted or held) <= set(declined):
        raise PolicyError(" And ".join((told or declined).values()))
    return summary.model_copy(
        update={
            "scored_people": 0 if "ecg" in declined else summary.scored_people,
            "paired_people": 0 if "bcg" in declined else summary.paired_people,
            "sensors": () if "bcg" in declined else summary.sensors,
            "training_minutes": summary.training_minutes if held else 0,
            "declined": told,
        }
    )


def coarse_summary(policy: Policy, summary: DatasetSummary, people: int) -> DatasetSummary:
    if people >= policy.fewest_counted:
        return summary
    return summary.model_copy(update={"training_minutes": coarsen(summary.training_minutes)})


def coarse_update(policy: Policy, update: Update, people: int) -> Update:
    if people >= policy.fewest_counted:
        return update
    return update.model_copy(update={"examples": coarsen(update.examples), "loss": None})


def may_share(policy: Policy, task: Task) -> bool:
    """Whether a model's figures may leave. They have no noise."""
    return policy.max_epsilon is None and task in policy.allowed_tasks


def check_assessment(policy: Policy, task: Task) -> None:
    if task not in policy.allowed_tasks:
        raise PolicyError(_not_allowed(task))
    if policy.max_epsilon is not None:
        raise PolicyError(f"it has max_epsilon = {policy.max_epsilon:g}, and a test's figures have no noise.")


def without_own_models(
    policy: Policy, comparison: Comparison, job: JobSettings, summary: DatasetSummary
) -> Comparison:
    """The site's own models learned from its training people without noise, however few those are."""
    outcomes = [
        outcome
        if job.epsilon is None and summary.people_for(outcome.task) >= policy.fewest_counted
        else outcome.model_copy(update={"local": None})
        for outcome in comparison.outcomes
    ]
    return comparison.model_copy(update={"outcomes": tuple(outcomes)})


def shareable_beds(
    policy: Policy, nights: Sequence[Night], job: JobSettings, countable: Countable = list
) -> BedSummary | None:
    """How well the bed sensors follow the ECG. The sums have no noise, and must not be one patient's."""
    if job.epsilon is not None or not may_share(policy, "bcg"):
        return None
    counted = countable([night for night in nights if night.alignment])
    checked = [(night.subject, night.alignment) for night in counted if night.alignment]
    people = {subject for subject, alignment in checked if alignment.aligned and alignment.counts.usable}
    if len(people) < max(policy.fewest_counted, _FEWEST_BEDS):
        return None
    return sum_alignments([alignment for _, alignment in checked])


def _not_allowed(task: Task) -> str:
    return f"the {task} task is not among its allowed_tasks."


def _check_balance(policy: Policy, balance: Balance) -> None:
    if policy.max_epochs is not None and balance in SYNTHESIZING:
        raise PolicyError(
            f"synthesizing examples with --balance {balance} is work that its max_epochs could not limit. "
            "Try --balance class-weight."
        )


def _check_masked(policy: Policy, masked: bool) -> None:
    if policy.require_secure_aggregation and not masked:
        raise PolicyError("it has require_secure_aggregation = true. Add --secure-aggregation.")
