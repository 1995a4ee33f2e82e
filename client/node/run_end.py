"""The end of a run at a site: keeping its models, and testing them beside the site's own."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

from fedapnea.client.data.nights import Night
from fedapnea.client.node.assessment import Assessor
from fedapnea.client.node.comparison import Models, compare_models
from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.node.policy import checks
from fedapnea.client.node.policy.disclosure import Countable
from fedapnea.client.node.policy.settings import Policy
from fedapnea.client.node.policy.spending import note_exact_run
from fedapnea.client.node.seen import TrainingLog
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.client.scoring.model import load_model
from fedapnea.client.site import Site
from fedapnea.shared.core.errors import FedapneaError
from fedapnea.shared.evaluation.paired_sums import PairedSums
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector, Weights, load_detector, save_detector
from fedapnea.shared.models.lineage import Lineage, TrainingStep, read_lineage
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import Compare, Comparison, ModelFile, SaveModel, TrainingData
from fedapnea.shared.protocol.settings import UNPROTECTED, JobSettings
from fedapnea.shared.training.calibration import accuracy
from fedapnea.shared.training.device import choose_device

_log = logging.getLogger(__name__)

TrainAlone = Callable[[Site, JobSettings, Models], Models]
"""Does a whole job with one site, from these starting models, as the local arm of a simulation does."""


def write_model(model: ModelFile, weights: Weights, path: Path) -> None:
    build_network(model.architecture, weights)  # Nothing but a model that loads is written.
    path.parent.mkdir(parents=True, exist_ok=True)
    detector = Detector(model.architecture, weights, model.calibration)
    save_detector(detector, path, **model.sections)


def keep_model(folder: SiteFolder, question: SaveModel, weights: Weights) -> None:
    write_model(question, weights, path := folder.model_file(question.run, question.task, question.arm))
    _log.info("Wrote %s.", path)


def open_models(folder: SiteFolder, run: str, arm: str) -> dict[Task, Detector]:
    files = {task: folder.model_file(run, task, arm) for task in get_args(Task)}
    return {task: load_detector(file) for task, file in files.items() if file.exists()}


@dataclass(frozen=True)
class RunEnd:
    folder: SiteFolder
    dataset: SiteDataset
    log: TrainingLog
    policy: Policy
    countable: Countable
    question: Compare

    def compare(self, site: Site, federated: Models, train_alone: TrainAlone) -> Comparison:
        run, job = self.question.run, self.question.settings
        start, splits = open_models(self.folder, run, "start"), self.dataset.splits()
        teacher = self.question.rules or (start | dict(federated))["ecg"]
        local = self._own_models(site, start, train_alone)
        seen = {
            task: self.log.seen(self._lineage(task, "federated", model)) for task, model in federated.items()
        }
        test = {task: [night for night in splits.test if night.subject not in seen[task]] for task in seen}
        device = choose_device(self.folder.settings.device)

        whole = compare_models(test, federated, local, teacher, device)
        _log_figures(whole)  # The site learns its figures even if the server may not.
        allowed = {task: nights for task, nights in test.items() if checks.may_share(self.policy, task)}
        shared = compare_models(allowed, federated, local, teacher, device, self.countable)
        shared = checks.without_own_models(self.policy, shared, job, site.describe())
        if any(outcome.local for outcome in shared.outcomes):  # Those models learned without noise.
            note_exact_run(self.folder, run)
        rest = {
            "withheld": len(shared.outcomes) < len(whole.outcomes),
            "beds": checks.shareable_beds(self.policy, splits.nights, job, self.countable),
            "seen": {task: len({night.subject for night in splits.test} & seen[task]) for task in allowed},
            "ahi": self._ahi_roots(allowed, federated),
        }
        return shared.model_copy(update=rest)

    def _own_models(self, site: Site, start: Models, train_alone: TrainAlone) -> Models:
        """Where there are none, the federation's models can still be tested here."""
        summary, job = site.describe(), self.question.settings
        try:
            checks.check_work(self.policy, job.epochs_for(summary.training_minutes))
            checks.check_offline(job)
            _log.info("Training this site's own models, to compare.")
            models = train_alone(replace(site, min_people=1, countable=list), job, start)
        except FedapneaError as error:
            _log.warning("This site cannot train alone: %s", error)
            return {}
        lineages = {task: self._lineage(task, "start", model) for task, model in start.items()}
        for task, model in sorted(models.items(), key=lambda item: item[0] != "ecg"):
            data = TrainingData(sites=1, people=summary.people_for(task), simulated=summary.simulated)
            step = TrainingStep.of(
                model, "site", people=data.people, simulated=data.simulated, sites=(summary.site,)
            )
            sources = [task] if job.teacher == "rules" else ["ecg", task]
            lineages[task] = Lineage.join(lineages[own] for own in lineages if own in sources).then(step)
            own = SaveModel(
                run=self.question.run,
                architecture=model.architecture,
                calibration=model.calibration,
                training_data=data,
                settings=job.model_copy(update=UNPROTECTED),
                lineage=lineages[task],
            )
            write_model(own, model.weights, self.folder.model_file(own.run, task, "local"))
        return models

    def _ahi_roots(self, test: Mapping[Task, list[Night]], federated: Models) -> dict[Task, PairedSums]:
        """The sums have no noise, and so must not reach a model that is to be private."""
        roots = {}
        for task, nights in test.items() if self.question.settings.epsilon is None else ():
            if not federated[task].architecture.entry.grades_nights:
                model = load_model(self.folder.model_file(self.question.run, task, "federated"))
                assessor = Assessor(model, self.dataset, self.folder.settings.channels, self.countable)
                roots[task] = assessor.ahi_roots(nights)
        return {task: sums for task, sums in roots.items() if sums}

    def _lineage(self, task: Task, arm: str, model: Detector) -> Lineage:
        return read_lineage(self.folder.model_file(self.question.run, task, arm), model)


def _log_figures(comparison: Comparison) -> None:
    for outcome in comparison.outcomes:
        counts = outcome.federated
        own = f"{accuracy(outcome.local):.1%}" if outcome.local else "none"
        normal = sum(counts.normal) / (sum(counts.normal) + sum(counts.apnea))
        figures = f"federated {accuracy(counts):.1%}, own {own}, always normal {normal:.1%}"
        _log.info("Held out, %s model against the %s: %s.", outcome.task.upper(), outcome.against, figures)
