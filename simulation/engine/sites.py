"""The simulated sites, as the engine's processes find them in a run's folder."""

import pickle
from collections.abc import Sequence
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from flwr.app import Context
from flwr.clientapp import ClientApp

from fedapnea.client.app import make_client_app
from fedapnea.shared.core.plugins import registrations, restore_registrations
from fedapnea.simulation.engine.fork_server import preload

if TYPE_CHECKING:
    from fedapnea.client.site import Site

_PLUGINS = "plugins.pickle"


def store_sites(folder: Path, jobs: Sequence[Sequence["Site"]]) -> ClientApp:
    """Return an app in which each node answers as its site in the job, and never sees another's nights."""
    (folder / _PLUGINS).write_bytes(registrations())
    for job, sites in enumerate(jobs):
        for node, site in enumerate(sites):
            (folder / f"{job}-{node}.site").write_bytes(pickle.dumps(site))
    return _StoredApp(str(folder))


class _StoredApp(ClientApp):
    """Flower sends the app along with every message. This travels as a folder's name, and arrives whole."""

    def __init__(self, folder: str) -> None:
        super().__init__()
        self._folder = folder

    def __reduce__(self) -> tuple[object, tuple[str]]:
        return _client_app, (self._folder,)


@cache
def _client_app(folder: str) -> ClientApp:
    preload("fedapnea.client.site")
    restore_registrations(Path(folder, _PLUGINS).read_bytes())
    return make_client_app(partial(_open_site, folder), disclose_errors=True)


def _open_site(folder: str, context: Context, job: str) -> "Site":
    return _read_site(f"{folder}/{int(job)}-{context.node_config['partition-id']}.site")


@lru_cache(maxsize=64)
def _read_site(file: str) -> "Site":
    return pickle.loads(Path(file).read_bytes())
