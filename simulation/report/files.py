"""Writing a simulation's folder."""

from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import save_detector
from fedapnea.shared.storage.output import write_csv, write_json
from fedapnea.simulation.arms.outcome import Outcome
from fedapnea.simulation.arms.training import alone
from fedapnea.simulation.comparison import Results, arm_figures
from fedapnea.simulation.comparison.results import FEDERATED
from fedapnea.simulation.experiment.plan import Experiment
from fedapnea.simulation.experiment.trial import trains
from fedapnea.simulation.report import write_report


def write_files(
    folder: Path, experiment: Experiment, models: Mapping[str, JobResult], outcome: Outcome, results: Results
) -> None:
    """`models` are the first trial's, by arm."""
    write_csv(outcome.predictions, folder / "predictions.csv")
    write_csv(outcome.splits, folder / "splits.csv")
    write_json(results.model_dump(mode="json"), folder / "results.json")
    write_report(outcome, results, folder / "report.html")
    (folder / "models").mkdir()
    first = experiment.trials[0]
    for arm, result in models.items():
        for task, trained in result.models.items():
            save_detector(
                trained.detector,
                folder / "models" / f"{task}-{_file_name(arm)}.safetensors",
                training_data=_training_data(experiment, arm, task, outcome),
                settings=(first.job if arm == FEDERATED else alone(first.single_site_job)).model_dump(
                    mode="json"
                ),
                privacy=result.privacy.model_dump(mode="json"),
                results=arm_figures(results, task, arm) if task in first.job.tasks else {},
            )


def _training_data(experiment: Experiment, arm: str, task: Task, outcome: Outcome) -> dict[str, object]:
    trial = experiment.trials[0]
    site = next((site for site in trial.sites if arm == f"local:{site.name}"), trial.pooled())
    nights = [night for night in site.training if trains(night, task)]
    used = outcome.nights["record"].isin([night.record for night in nights])
    described: dict[str, object] = {
        "datasets": sorted(set(outcome.nights["dataset"][used])),
        "people": len({night.subject for night in nights}),
        "nights": len(nights),
        "simulated": any(night.simulated for night in nights),
        "labels": "reference" if task == "ecg" else "model-labelled by the ECG teacher",
        "seed": trial.fold.seed,
        "fold": trial.fold.number,
    }
    if len(experiment.trials) > 1:
        described["note"] = (
            "These are the first fold's weights. The results are of every fold's model together."
        )
    return described


def _file_name(arm: str) -> str:
    """A site's name is users' text. Escaping keeps two names apart, and out of other folders."""
    kind, _, site = arm.partition(":")
    return f"{kind}-{quote(site, safe='')}" if site else kind
