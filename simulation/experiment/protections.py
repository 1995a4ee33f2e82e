"""What the federated arm's protections and faults need of a plan, and what a reader must be told of them."""

from collections.abc import Sequence

from fedapnea.client.site import Site
from fedapnea.server.job import assign_tasks
from fedapnea.server.rounds.protection import check_protections
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.config.settings import SimulationSettings


def check_federation(sites: Sequence[Site], job: JobSettings) -> None:
    """Refuse now what the server would refuse only once the engine has started."""
    check_protections(job, assign_tasks({site.name: site.describe() for site in sites}, job))


def protection_notes(settings: SimulationSettings, sites: Sequence[str]) -> list[str]:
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
            + " The other arms had no noise, and their own number of rounds."
            * compared
        )
    return notes
