"""Federated, centralized and local training, compared."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.protocol.settings import from_flags
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.datasets.loading import Sources
from fedapnea.simulation.demo import run_demo
from fedapnea.simulation.simulate import Simulation, run_simulation
from fedapnea.simulation.studies.framework.results import StudyResults
from fedapnea.simulation.studies.framework.run import StudyRequest, run_study

Folders = str | Path | Sequence[str | Path]


def simulate(
    data: Folders,
    out: str | Path | None = None,
    *,
    test: Folders = (),
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    cache: str | Path | None = None,
    force: bool = False,
    progress: Progress = no_progress,
    **settings: Any,
) -> Simulation:
    """Split the people in `data` between sites, train the three arms and compare them.

    `settings` are the flags of `fedapnea simulate`, such as `sites=4`, `tasks=["ecg"]`, `arms=["federated"]`
    or `epsilon=8`. Files are written only if `out` is given.
    """
    sources = _sources(data, test, ecg, bcg, fs, cache)
    chosen = from_flags(SimulationSettings, **settings)
    return run_simulation(sources, chosen, Path(out) if out else None, force=force, progress=progress)


def study(
    name: str,
    data: Folders,
    out: str | Path,
    *,
    size: str = "full",
    only: str | Sequence[str] = (),
    test: Folders = (),
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    cache: str | Path | None = None,
    force: bool = False,
    progress: Progress = no_progress,
    **settings: Any,
) -> StudyResults:
    """Run the study of that name, or go on with it where it was stopped. It keeps its progress in `out`.

    `size` is `full`, `quick` or `tiny`, and `only` names some of its variants. `settings` are those of
    `simulate`, and hold in every variant that does not vary them. `.table(name)` of the result is a frame.
    """
    given = {key: value for key, value in settings.items() if value is not None}
    request = StudyRequest(name, size, _names(only), given)
    return run_study(
        request, _sources(data, test, ecg, bcg, fs, cache), Path(out), force=force, progress=progress
    )


def demo(
    out: str | Path | None = None, *, seed: int = 0, force: bool = False, progress: Progress = no_progress
) -> Simulation:
    """Run `simulate` on a small simulated cohort, which is made on the spot."""
    return run_demo(Path(out) if out else None, seed=seed, force=force, progress=progress)


def _sources(
    data: Folders,
    test: Folders,
    ecg: str | None,
    bcg: str | Sequence[str],
    fs: float | None,
    cache: str | Path | None,
) -> Sources:
    return Sources(_paths(data), _paths(test), Channels(ecg, _names(bcg), fs), Path(cache) if cache else None)


def _names(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _paths(folders: Folders) -> list[Path]:
    return [Path(folders)] if isinstance(folders, str | Path) else [Path(folder) for folder in folders]
