"""Which protections a job can have together, and what they came to."""

from collections import Counter
from collections.abc import Mapping, Sequence

from fedapnea.server.rounds.results import Privacy
from fedapnea.server.strategies import find_strategy
from fedapnea.server.strategies.robust import FEWEST_FOR_KRUM, FEWEST_SITES, multi_krum
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models import Task
from fedapnea.shared.privacy.accounting import Rounds, epsilon_of
from fedapnea.shared.protocol.messages import MIN_SECURE_SITES, DatasetSummary, Noise
from fedapnea.shared.protocol.settings import JobSettings

Trainers = Mapping[Task, Sequence[str]]
"""Each model that is to be trained, with the sites that have the data for it."""


def check_noise_flags(settings: JobSettings) -> None:
    """Whoever gives one of these believes that the run is private."""
    for name in ("delta", "clip", "sampling_rate"):
        if settings.epsilon is None and name in settings.model_fields_set:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"{flag} does nothing without --epsilon. Add --epsilon, or drop {flag}.")


def check_protections(settings: JobSettings, trainers: Trainers | None = None) -> None:
    """Refuse a job that could not be protected as it asks. Until sites answer, there are no `trainers`."""
    secure, is_robust = settings.secure_aggregation, find_strategy(settings.strategy).needs_single_updates
    hidden = "needs each site's own update, which --secure-aggregation hides from the server"
    if secure and is_robust:
        raise InputError(f"--strategy {settings.strategy} {hidden}. Give one of the two.")
    if secure and settings.max_update_norm is not None:
        raise InputError(f"--max-update-norm {hidden}. Give one of the two.")
    for task, sites in (trainers or {}).items():
        few = (
            f"Only {' and '.join(sites)} can train the {task.upper()} model. "
            "Add sites, or leave that model out with --tasks and --teacher rules."
        )
        if secure and len(sites) < MIN_SECURE_SITES:
            why = "since of two each could work out the other's update"
            raise InputError(f"--secure-aggregation needs at least {MIN_SECURE_SITES} sites, {why}. {few}")
        if len(sites) < (fewest := fewest_votes(settings)):
            why = "to outvote one that is faulty"
            raise InputError(f"--strategy {settings.strategy} needs at least {fewest} sites {why}. {few}")


def fewest_votes(settings: JobSettings) -> int:
    """Return how many updates the strategy needs in every round, to withstand one that is faulty."""
    strategy = find_strategy(settings.strategy)
    if not strategy.needs_single_updates:
        return 1
    return FEWEST_FOR_KRUM if strategy.average is multi_krum else FEWEST_SITES


def fewest_sites(settings: JobSettings) -> int:
    """Return how many sites a round must begin with."""
    return MIN_SECURE_SITES if settings.secure_aggregation else fewest_votes(settings)


def rule_counters(summaries: Mapping[str, DatasetSummary], settings: JobSettings) -> list[str]:
    """Return the sites that calibrate the rules: none, where their counts would lack the job's protection."""
    scored = [site for site, summary in summaries.items() if summary.scored_people]
    exposed = settings.epsilon is not None or (settings.secure_aggregation and len(scored) < MIN_SECURE_SITES)
    return [] if exposed else scored


def most_models(trainers: Trainers) -> int:
    """Return how many models the busiest site trains. Its people pay for all of them from one budget."""
    return max(Counter(site for sites in trainers.values() for site in sites).values())


def privacy_spent(settings: JobSettings, noise: Noise | None) -> Privacy:
    """A round counts even if a site's answer to it was lost or late, since that answer may have left."""
    history = [Rounds(noise.sampling_rate, noise.multiplier, noise.job_rounds)] if noise else []
    return Privacy(
        secure_aggregation=settings.secure_aggregation,
        epsilon=epsilon_of(history, settings.delta) if history else None,
        delta=settings.delta,
    )
