"""What the server would refuse once the engine has started is refused here, before any training."""

from collections.abc import Sequence, Set

from fedapnea.client.data.nights import Night, check_readable
from fedapnea.server.job import assign_tasks, check_teacher, student_architecture
from fedapnea.server.rounds.protection import check_protections
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.extras import require
from fedapnea.shared.models import Task
from fedapnea.shared.protocol.balancing import FROM_IMBLEARN
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.trial import Trial

_ACTS_ON: dict[Task, tuple[str, ...]] = {
    "ecg": ("modes", "balance", "augment", "apnea_labels"),
    "bcg": ("baskets", "wrong_labels", "timing_error"),
}


def check_site_counts(settings: SimulationSettings, sites: int) -> None:
    if (settings.labelled_sites or 0) > sites:
        raise InputError(f"--labelled-sites is {settings.labelled_sites}, but there are {sites} sites.")
    if settings.faulty_sites >= sites:
        raise InputError(f"--faulty-sites is {settings.faulty_sites}. Choose fewer than the {sites} sites.")


def check_trials(trials: Sequence[Trial], nights: Sequence[Night]) -> Set[Task]:
    """Return the models that will be trained. An ECG model may be, only to teach."""
    first, settings = trials[0], trials[0].settings
    given = "ecg" in first.start
    if "bcg" in settings.tasks:
        student_architecture(settings.bcg_model, {night.sensor for night in nights if night.sensor})
    for trial in trials if "federated" in settings.arms else ():
        summaries = {site.name: site.describe() for site in trial.sites}
        check_protections(trial.job, assign_tasks(summaries, trial.job, has_teacher=given))
    trained = assign_tasks({"pooled": first.pooled().describe()}, first.job, has_teacher=given).keys()
    check_teacher(settings, trained)
    _check_start(first, nights)
    _check_methods(settings, trained, nights)
    return trained


def _check_start(trial: Trial, nights: Sequence[Night]) -> None:
    if "ecg" in trial.start:
        check_readable(trial.settings.ecg_model, nights)
    own = trial.start["bcg"].architecture.sensor if "bcg" in trial.start else None
    if own and (other := next((night for night in nights if night.sensor not in (None, own)), None)):
        raise InputError(f"The starting model reads only {own}, and {other.record} has {other.sensor}.")


def _check_methods(settings: SimulationSettings, trained: Set[Task], nights: Sequence[Night]) -> None:
    """Refuse a setting that the models cannot follow, or whose model is not among those `trained`."""
    for task in _ACTS_ON.keys() - trained:
        for name in _ACTS_ON[task]:
            if getattr(settings, name) != SimulationSettings.model_fields[name].default:
                flag = "--" + name.replace("_", "-")
                raise InputError(
                    f"{flag} acts on the {task.upper()} model, which this run does not train. Leave it out, "
                    "or see --tasks and `fedapnea inspect`."
                )
    if "ecg" in trained:
        check_readable(settings.ecg_model, nights)
    if settings.balance in FROM_IMBLEARN:
        require(f"--balance {settings.balance}", "imblearn")
