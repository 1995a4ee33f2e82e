"""The processes and the scratch folder that a run works with, and the preparing of its nights."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from queue import SimpleQueue

from fedapnea.client.data.nights import Night, prepare
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.core.threads import usable_cores
from fedapnea.shared.models import MODELS
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.engine.cluster import Cluster, own_address
from fedapnea.simulation.engine.isolation import scratch_folder, socket_folder
from fedapnea.simulation.engine.workers import Workers


@dataclass(frozen=True)
class Workspace:
    scratch: Path
    workers: Workers
    """One for each core, and one apart for Flower's engine."""
    cluster: Cluster
    inbox: SimpleQueue[object]
    """Where all of them put their notices."""

    def prepare(
        self,
        entries: Sequence[Entry],
        channels: Channels,
        jobs: Iterable[JobSettings],
        cache: Path | None,
        progress: Progress,
    ) -> list[Night]:
        """Prepare each night once, with the feature sets of every model that one of the jobs trains."""
        feature_sets = sorted({MODELS[name].feature_set for job in jobs for name in _models(job)})
        cache = (cache or self.scratch / "cache").resolve()
        # Workers run in a folder of their own.
        futures = [
            self.workers.submit(prepare, _absolute(entry), channels, feature_sets, cache) for entry in entries
        ]
        nights = []
        for future in futures:
            nights.append(future.result())
            progress("Preparing nights", len(nights), len(entries))
        return nights


@contextmanager
def open_workspace(settings: SimulationSettings, cache: Path | None = None) -> Iterator[Workspace]:
    """However the block ends, no process and no scratch file is left."""
    if settings.ray_address:
        if cache is None:
            raise InputError("--ray-address needs --cache: a folder that all the cluster's machines share.")
        own_address(settings.ray_address)
        cache.mkdir(parents=True, exist_ok=True)
    inbox: SimpleQueue[object] = SimpleQueue()
    with (
        scratch_folder() as scratch,
        scratch_folder(cache) if settings.ray_address else socket_folder() as folder,
        Workers(usable_cores(), inbox.put) as workers,
    ):
        cluster = Cluster(folder, settings.ray_address, settings.site_cpus, settings.site_gpus)
        yield Workspace(scratch, workers, cluster, inbox)


def _absolute(entry: Entry) -> Entry:
    return replace(entry, path=entry.path.absolute(), bcg_path=entry.bcg_path and entry.bcg_path.absolute())


def _models(job: JobSettings) -> list[str]:
    return [job.ecg_model, job.bcg_model] if "bcg" in job.tasks else [job.ecg_model]
