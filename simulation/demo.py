"""The main job on a small simulated cohort."""

from pathlib import Path

from fedapnea.shared.core.progress import Progress
from fedapnea.shared.protocol.settings import from_flags
from fedapnea.simulation.arms.result_cache import check_resumable_folder
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.datasets.loading import Sources
from fedapnea.simulation.engine.isolation import scratch_folder
from fedapnea.simulation.simulate import Simulation, run_simulation
from fedapnea.simulation.synthetic import synth

_PEOPLE = 18
_MINUTES = 40


def run_demo(out: Path | None, *, seed: int, force: bool, progress: Progress) -> Simulation:
    if out:
        check_resumable_folder(out, force=force)
    settings = from_flags(SimulationSettings, sites=3, folds=2, rounds=10, epochs=3, seed=seed)
    with scratch_folder() as scratch:
        cohort = scratch / "demo-cohort"
        synth(cohort, subjects=_PEOPLE, minutes=_MINUTES, seed=seed, progress=progress)
        return run_simulation(Sources([cohort]), settings, out, force=force, progress=progress)
