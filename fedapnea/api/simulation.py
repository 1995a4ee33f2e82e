"""Federated, centralized and local training, compared."""

from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from fedapnea.api.arguments import Paths, as_channels, as_names, as_optional_path, as_path, as_paths
from fedapnea.api.settings import read_settings
from fedapnea.flags import SimulationFlags
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.shared.core.recording import Channels
from fedapnea.simulation.datasets.loading import Sources
from fedapnea.simulation.demo import run_demo
from fedapnea.simulation.simulate import Simulation, run_simulation
from fedapnea.simulation.studies.framework.results import StudyResults
from fedapnea.simulation.studies.framework.run import StudyRequest, run_study


def simulate(
    data: Paths,
    out: str | Path | None = None,
    *,
    test: Paths = (),
    init: Paths | None = None,
    tensorboard: str | Path | None = None,
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    rr: str | None = None,
    beat_detector: str | None = None,
    cache: str | Path | None = None,
    force: bool = False,
    progress: Progress = no_progress,
    **settings: Unpack[SimulationFlags],
) -> Simulation:
    """Split the people in `data` between sites, and compare federated, centralized and local training.

    Args:
        data: One folder of recordings, or several.
        out: The folder for the report, the tables and the models. Without it, nothing is written.
        test: Folders to test on, in place of cross-validation.
        init, tensorboard, cache, force, progress: As in `train`.
        ecg, bcg, fs, rr, beat_detector: As in `read`.
        **settings: The other flags of `fedapnea simulate`, such as `sites=4`, `arms=["federated"]` or
            `epsilon=8`.
    """
    chosen, starts = read_settings(settings, init)
    return run_simulation(
        _sources(data, test, as_channels(ecg, bcg, fs, rr, beat_detector), cache),
        chosen,
        as_optional_path("out", out),
        starts=starts,
        tensorboard=as_optional_path("tensorboard", tensorboard),
        force=force,
        progress=progress,
    )


def study(
    name: str,
    data: Paths,
    out: str | Path,
    *,
    size: str = "full",
    only: str | Sequence[str] = (),
    test: Paths = (),
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    rr: str | None = None,
    beat_detector: str | None = None,
    cache: str | Path | None = None,
    force: bool = False,
    progress: Progress = no_progress,
    **settings: Unpack[SimulationFlags],
) -> StudyResults:
    """Run a study, or go on with it where it was stopped. `.table(name)` of the result is a frame.

    Args:
        name: One that `fedapnea study --list` names.
        out: The folder for the results, which also keeps the study's progress.
        size: `full`, `quick` or `tiny`.
        only: The variants to run. By default, all.
        **settings: These and the other keywords are those of `simulate`. They hold in every variant that
            does not vary them.
    """
    given = {key: value for key, value in settings.items() if value is not None}
    request = StudyRequest(name, size, as_names("only", only), given)
    sources = _sources(data, test, as_channels(ecg, bcg, fs, rr, beat_detector), cache)
    return run_study(request, sources, as_path("out", out), force=force, progress=progress)


def demo(
    out: str | Path | None = None, *, seed: int = 0, force: bool = False, progress: Progress = no_progress
) -> Simulation:
    """Run `simulate` on a small simulated cohort, which is made on the spot."""
    return run_demo(as_optional_path("out", out), seed=seed, force=force, progress=progress)


def _sources(data: Paths, test: Paths, channels: Channels, cache: str | Path | None) -> Sources:
    return Sources(as_paths("data", data), as_paths("test", test), channels, as_optional_path("cache", cache))
