"""A hospital's site with 2,000 scored nights of 8 h. They are distinct, and hold random beat times alone."""

import resource
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.speed.beats import write_nights
from benchmarks.speed.meter import FEDAPNEA, Row, megabytes, run
from fedapnea.client.data.night_cache import NightCache
from fedapnea.client.io import find_recordings
from fedapnea.client.node.deployed_site import DeployedSite
from fedapnea.client.node.site_folder import create_site, open_site
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.core.threads import usable_cores
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import Payload, Schedule, TaskConfig, Train
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.engine.workers import Workers

_NIGHTS = 2000
_FEW = 20
_OPEN_FILES = 512


@dataclass(frozen=True)
class Start:
    seconds: float
    """Until the site is ready, without the imports."""
    peak_mb: float


def start(path: Path, *, trains: bool) -> Start:
    """A site that `trains` does a round of a fifth of an epoch, and reads all its validation nights."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (_OPEN_FILES, _OPEN_FILES))
    started = time.monotonic()
    site = DeployedSite(open_site(path), train_alone=lambda *_: {})
    seconds = time.monotonic() - started
    if trains:
        architecture = Architecture(name=JobSettings().ecg_model)
        schedule = Schedule(round=1, rounds=1, epochs=0.2, seed=0)
        question = Train(task_config=TaskConfig(architecture=architecture), schedule=schedule)
        site.answer(Payload(question, build_network(architecture).export_weights(), run="speed"))
    return Start(seconds, megabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))


def fill_cache(folder: Path, entries: Sequence[Entry]) -> None:
    cache = NightCache(folder, Channels())
    for entry in entries:
        cache.open(entry, ["heart", "bed"])


def make_site(folder: Path, nights: int) -> tuple[Path, float]:
    """Return the site, and the seconds that its features took. All cores make them, to save waiting."""
    data = write_nights(folder / f"data-{nights}", range(nights), minutes=480)
    invitation = folder / "server" / "invitation.json"
    site, _ = create_site(folder / f"site-{nights}", invitation, name="north", data=data, device="cpu")
    started, cores = time.monotonic(), usable_cores()
    with Workers(cores) as workers:
        shares = (find_recordings(data)[first::cores] for first in range(cores))
        for share in [workers.submit(fill_cache, site.cache, entries) for entries in shares]:
            share.result()
    return site.path, time.monotonic() - started


def in_a_new_process(path: Path, *, trains: bool) -> Start:
    with Workers(1) as worker:
        return worker.submit(start, path, trains=trains).result()


def measure(folder: Path) -> Iterator[Row]:
    run(*FEDAPNEA, "server", "init", folder / "server", "--host", "127.0.0.1")
    (large, features_s), (small, _) = make_site(folder, _NIGHTS), make_site(folder, _FEW)
    first, second = (in_a_new_process(large, trains=trains) for trains in (False, True))
    few = in_a_new_process(small, trains=True)
    what = f"The second start of a site with {_NIGHTS:,} nights of random beats"
    yield Row(what, second.seconds, "The first, its features made on all cores", features_s + first.seconds)
    yield Row(
        "Its peak memory in training, mapped files included",
        second.peak_mb,
        f"{_FEW} nights",
        few.peak_mb,
        "MB",
    )
    yield Row("Its peak memory in the first start", first.peak_mb, f"{_FEW} nights", few.peak_mb, "MB")
