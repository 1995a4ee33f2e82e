"""Writing a simulation's folder."""

from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

import numpy as np

from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.numbers import count_people
from fedapnea.shared.evaluation.ahi import FEWEST_PEOPLE, AhiMapping
from fedapnea.shared.storage.output import write_csv, write_json
from fedapnea.simulation.arms.outcome import Outcome
from fedapnea.simulation.arms.training import alone
from fedapnea.simulation.comparison import Results, arm_figures
from fedapnea.simulation.comparison.results import FEDERATED
from fedapnea.simulation.experiment.plan import Experiment
from fedapnea.simulation.report import write_report
from fedapnea.simulation.report.model_files import ModelFiles, Section

_FIRST_FOLD = "These are the first fold's weights. The results are of every fold's model together."


def write_files(folder: Path, outcome: Outcome, results: Results) -> None:
    write_csv(outcome.predictions, folder / "predictions.csv")
    write_csv(outcome.splits, folder / "splits.csv")
    write_json(results.model_dump(mode="json"), folder / "results.json")
    write_report(outcome, results, folder / "report.html")


def write_models(
    folder: Path, experiment: Experiment, models: Mapping[str, JobResult], results: Results, files: ModelFiles
) -> None:
    """`models` are the first trial's, by arm."""
    first = experiment.trials[0]
    about: dict[str, object] = {"seed": first.fold.seed, "fold": first.fold.number}
    if len(experiment.trials) > 1:
        about["note"] = _FIRST_FOLD
    for arm, result in models.items():
        site = next((site for site in first.sites if arm == f"local:{site.name}"), first.pooled())
        job = first.job if arm == FEDERATED else alone(first.single_site_job)
        for task in result.models:
            tested = task in first.job.tasks
            files.save(
                folder / "models" / f"{task}-{_file_name(arm)}.safetensors",
                task,
                result,
                site,
                about,
                settings=job.model_dump(mode="json"),
                results=arm_figures(results, task, arm) if tested else {},
                **(_ahi_section(results, task, arm) if tested else {}),
            )
    files.write_record(folder)


def models_note(experiment: Experiment) -> str:
    """Say what the saved models are. They could pass for the best that the data gives."""
    places = experiment.trials[0].fold.places
    trained = len({place.subject for place in places if place.role == "train"})
    people = count_people(len({place.subject for place in places}))
    fewer = " (a site's own model on fewer)" * ("local" in experiment.settings.arms)
    which = "are the first fold's, and" if len(experiment.trials) > 1 else "were"
    return (
        f"The saved models {which} trained on {trained} of {people}{fewer}. "
        "For a model that learns from everybody, use the train command."
    )


def _ahi_section(results: Results, task: str, arm: str) -> dict[str, Section]:
    """Fit an arm's AHI on its test nights, if they were a test. No privacy budget covers that fit."""
    nights = [n for n in results.tasks[task].nights if n.clinical_ahi is not None and n.ahi[arm] is not None]
    rates, clinical = (
        np.array(own) for own in ([n.ahi[arm] for n in nights], [n.clinical_ahi for n in nights])
    )
    private = results.privacy.epsilon is not None
    if results.leaks or private or len({night.subject for night in nights}) < FEWEST_PEOPLE:
        return {}
    mapping = AhiMapping.fit(rates, clinical, [night.subject for night in nights])
    return {"ahi": mapping.model_dump()}


def _file_name(arm: str) -> str:
    """A site's name is users' text. Escaping keeps two names apart, and out of other folders."""
    kind, _, site = arm.partition(":")
    return f"{kind}-{quote(site, safe='')}" if site else kind
