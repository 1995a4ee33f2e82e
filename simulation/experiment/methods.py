"""Whether a run can follow the published methods asked for, and what a reader must be told of them."""

from collections.abc import Sequence, Set

from fedapnea.client.data.nights import Night, check_readable, model_notes
from fedapnea.server.job import check_teacher
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.extras import require
from fedapnea.shared.models import MODELS, Task
from fedapnea.shared.protocol.balancing import FROM_IMBLEARN
from fedapnea.simulation.config.settings import SimulationSettings

_ACTS_ON: dict[Task, tuple[str, ...]] = {
    "ecg": ("modes", "balance", "augment", "apnea_labels"),
    "bcg": ("baskets", "wrong_labels", "timing_error"),
}


def check_methods(settings: SimulationSettings, trained: Set[Task], nights: Sequence[Night]) -> None:
    """Refuse a setting that the models cannot follow, or whose model is not among those `trained`."""
    check_teacher(settings, trained)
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


def method_notes(settings: SimulationSettings, trained: Set[Task], nights: Sequence[Night]) -> list[str]:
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
