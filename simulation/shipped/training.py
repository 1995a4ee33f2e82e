"""The federated runs behind the shipped model: one for each fold, and one on everybody."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.models.detector import save_detector
from fedapnea.simulation.arms.schedule import run_trials
from fedapnea.simulation.arms.workspace import open_workspace
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.plan import Trial, plan_experiment

FINAL = "everybody.safetensors"
FOLDS = "fold-*.safetensors"


def train_models(
    entries: Sequence[Entry], settings: SimulationSettings, out: Path, progress: Progress
) -> None:
    """Write the models to `out`. Each fold's file names the records that it was kept from."""
    settings = settings.model_copy(update={"arms": ("federated",)})
    with open_workspace(settings) as workspace:
        nights = workspace.prepare(entries, Channels(), [settings], None, progress)
        experiment = plan_experiment(entries, nights, frozenset(), settings)
        settings, trials = experiment.settings, experiment.trials
        last = with_everybody(trials[0], settings)
        finished = dict(run_trials([*trials, last], workspace, progress))
    *detectors, final = (runs[0].result.models["ecg"].detector for _, runs in sorted(finished.items()))

    for trial, detector in zip(trials, detectors, strict=True):
        held_out = {"fold": trial.fold.number, "records": [night.record for night in trial.test]}
        save_detector(detector, out / FOLDS.replace("*", str(trial.fold.number)), held_out=held_out)
    job, sites = last.job, last.sites
    used = [night for site in sites for night in (*site.training, *site.validation) if night.is_scored]
    records = {night.record for night in used}
    training_data = {
        "datasets": sorted({entry.dataset for entry in entries if entry.record in records}),
        "people": len({night.subject for night in used}),
        "validation_people": len({night.subject for site in sites for night in site.validation}),
        "nights": len(used),
        "sites": len(sites),
        "simulated": any(night.simulated for night in used),
        "labels": "reference",
    }
    save_detector(final, out / FINAL, training_data=training_data, settings=job.model_dump(mode="json"))


def with_everybody(trial: Trial, settings: SimulationSettings) -> Trial:
    """Give a fold's test people back to their sites."""
    homes = {place.record: place.site for place in trial.fold.places}
    sites = [
        replace(site, training=[*site.training, *(n for n in trial.test if homes[n.record] == site.name)])
        for site in trial.sites
    ]
    minutes = sum(night.duration_s // MINUTE_S for site in sites for night in site.training)
    job = trial.job.model_copy(update={"epochs": settings.epochs_for(minutes)})
    return replace(trial, job=job, sites=tuple(sites), test=())
