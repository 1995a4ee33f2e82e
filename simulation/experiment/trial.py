"""One fold of an experiment, ready to run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from fedapnea.client.data.nights import Night
from fedapnea.client.site import Site
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.faulty_sites import with_faults
from fedapnea.simulation.partition.train_test_split import Fold


@dataclass(frozen=True)
class Trial:
    """A fold's sites as the server will meet them, its job, and its test nights."""

    fold: Fold
    job: JobSettings
    sites: tuple[Site, ...]
    test: tuple[Night, ...]
    settings: SimulationSettings
    single_site_job: JobSettings
    """For the arms with one site: the job as it would be with no protection asked for."""
    start: Mapping[Task, Detector] = field(default_factory=dict)
    """The models that every arm starts from. By default, the seed gives the weights."""
    real_sites: bool = False
    """Whether the sites are the hospitals that the nights came from."""

    def federation(self) -> tuple[Site, ...]:
        """Return the sites of the federated arm, some of which may be faulty."""
        return with_faults(self.sites, self.settings)

    def pooled(self) -> Site:
        return pool(self.sites)


def pool(sites: Sequence[Site]) -> Site:
    """Return the site that the centralized arm imagines: everyone's data in one place."""
    training = [night for site in sites for night in site.training]
    validation = [night for site in sites for night in site.validation]
    return replace(sites[0], name="pooled", training=training, validation=validation)


def trains(night: Night, task: Task) -> bool:
    """Whether that task's model can learn from the night."""
    return night.is_scored if task == "ecg" else night.is_paired


def contributes(night: Night, task: Task) -> bool:
    """Whether the night may shape that model's weights. Sleep stages alone teach an ECG model sleep."""
    return trains(night, task) or (task == "ecg" and night.has_heartbeats and night.hypnogram is not None)


def has_input(night: Night, task: Task) -> bool:
    """Whether the night has the signal that the task's model reads."""
    return night.has_heartbeats if task == "ecg" else night.sensor is not None
