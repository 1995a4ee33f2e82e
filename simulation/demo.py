"""The main job on a small simulated cohort."""

from pathlib import Path

from shared.progress import Progress
from simulation.cohort import synth
from simulation.engine.isolation import scratch_folder
from simulation.plan.settings import SimulationSettings
from simulation.run import Simulation, Sources, run_simulation
from simulation.shelf import check_resumable_folder

_PEOPLE = 18
_MINUTES = 40


def run_demo(out: Path | None, *, seed: int, force: bool, progress: Progress) -> Simulation:
    if out:
        check_resumable_folder(out, force=force)
    settings = SimulationSettings(sites=3, folds=2, rounds=10, epochs=3, seed=seed)
    with scratch_folder() as scratch:
        cohort = scratch / "demo-cohort"
        synth(cohort, subjects=_PEOPLE, minutes=_MINUTES, seed=seed, progress=progress)
        return run_simulation(Sources([cohort]), settings, out, force=force, progress=progress)
