"""A real site's answers: those of a simulated one, on its own recordings, and the end of a run."""

import logging
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import get_args

from fedapnea.client.node.comparison import Models, compare_models
from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.node.policy import checks
from fedapnea.client.node.policy.ledger import read_ledger
from fedapnea.client.node.policy.settings import Policy
from fedapnea.client.node.policy.spending import answer_with_noise, earlier_answer, note_exact_run
from fedapnea.client.node.site_folder import SiteFolder, read_settings
from fedapnea.client.site import Site
from fedapnea.shared.core.errors import FedapneaError
from fedapnea.shared.features.names import FeatureSet
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector, Weights, load_detector, save_detector
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import (
    Compare,
    Comparison,
    CountRules,
    DatasetSummary,
    Describe,
    Evaluate,
    Mask,
    ModelSaved,
    Payload,
    Reply,
    Request,
    SaveModel,
    Summable,
    Train,
    TrainingData,
)
from fedapnea.shared.protocol.settings import UNPROTECTED, JobSettings
from fedapnea.shared.training.calibration import accuracy
from fedapnea.shared.training.device import choose_device

_log = logging.getLogger(__name__)

TrainAlone = Callable[[Site, JobSettings], Models]
"""Does a whole job with one site, as the local arm of a simulation does."""


class DeployedSite:
    """Prepares the recordings when it is made, so that a mistake in them is told before any run."""

    def __init__(self, folder: SiteFolder, train_alone: TrainAlone) -> None:
        self._folder = folder
        self._train_alone = train_alone
        self._device = choose_device(folder.settings.device)
        self._dataset = SiteDataset(folder)
        self._dataset.exclude(read_settings(folder.path).withdrawn)  # The server may have kept it waiting.
        self._dataset.splits()

    def answer(self, request: Payload[Request]) -> Payload[Reply]:
        """The policy is read for each request, so that a change needs no restart."""
        policy = read_settings(self._folder.path)
        self._dataset.exclude(policy.withdrawn)
        match request.body:
            case Describe(job=job):
                return Payload(self._describe(policy, job, request.run))
            case CountRules() | Train() | Evaluate() as question:
                return self._contribute(policy, question, request)
            case SaveModel() as question:
                return Payload(self._keep(question, request.weights))
            case Compare() as question:
                return Payload(self._compare(policy, question))
            case Mask():
                raise ValueError("Masks are the ClientApp's to make.")

    def _site(self, policy: Policy, feature_sets: Collection[FeatureSet] = ()) -> Site:
        """The held-out people are not in it, so nothing that trains or calibrates can reach them."""
        splits, settings = self._dataset.splits(feature_sets), self._folder.settings
        return Site(
            settings.name, splits.training, splits.validation, settings.device, min_people=policy.min_people
        )

    def _describe(self, policy: Policy, job: JobSettings | None, run: str) -> DatasetSummary:
        if job is not None:
            checks.check_job(policy, read_ledger(self._folder.ledger_file), job, run)
        self._dataset.splits(refresh=True)
        site = self._site(policy)
        if job is not None:
            checks.check_model(job, [*site.training, *site.validation])
        summary = checks.offered(policy, site.describe(), job)
        for reason in summary.declined.values():
            _log.warning("This site declined a task: %s", reason)
        return summary

    def _contribute(self, policy: Policy, question: Summable, request: Payload[Request]) -> Payload[Reply]:
        checks.check_question(policy, question, masked=request.masked)
        noise = question.noise if isinstance(question, Train) else None
        if noise and (earlier := earlier_answer(self._folder, self._site(policy), request)):
            return earlier
        checks.check_budget(policy, read_ledger(self._folder.ledger_file), noise, request.run)
        feature_sets = (
            [] if isinstance(question, CountRules) else [question.task_config.architecture.entry.feature_set]
        )
        if isinstance(question, Train):
            task, schedule = question.task_config.architecture.entry.task, question.schedule
            _log.info("Training the %s model: round %d of %d.", task.upper(), schedule.round, schedule.rounds)
        if noise is not None:
            return answer_with_noise(self._folder, self._site(policy, feature_sets), request, noise)
        reply = self._site(policy, feature_sets).answer(request)
        note_exact_run(self._folder, request.run)
        return reply

    def _keep(self, question: SaveModel, weights: Weights) -> ModelSaved:
        build_network(question.architecture, weights)  # Nothing but a model that loads is written.
        model = Detector(question.architecture, weights, question.calibration)
        self._save(model, question.run, "federated", question.training_data, question.settings)
        return ModelSaved()

    def _compare(self, policy: Policy, question: Compare) -> Comparison:
        files = {task: self._folder.model_file(question.run, task, "federated") for task in get_args(Task)}
        federated = {task: load_detector(file) for task, file in files.items() if file.exists()}
        teacher = question.rules or federated["ecg"]
        site = self._site(policy, [model.architecture.entry.feature_set for model in federated.values()])
        summary, local = site.describe(), self._own_models(policy, site, question.settings)
        for task, model in local.items():
            data = TrainingData(sites=1, people=summary.people_for(task), simulated=summary.simulated)
            self._save(model, question.run, "local", data, question.settings.model_copy(update=UNPROTECTED))
        comparison = compare_models(self._dataset.splits().test, federated, local, teacher, self._device)
        for outcome in comparison.outcomes:  # The site learns its figures even if the server may not.
            own = f"{accuracy(outcome.local):.1%}" if outcome.local else "none"
            figures = f"federated {accuracy(outcome.federated):.1%}, own {own}"
            _log.info(
                "Held out, %s model against the %s: %s.", outcome.task.upper(), outcome.against, figures
            )
        shared = checks.shareable(policy, comparison, question.settings, summary)
        if any(outcome.local for outcome in shared.outcomes):  # Those models learned without noise.
            note_exact_run(self._folder, question.run)
        nights = [night for nights in vars(self._dataset.splits()).values() for night in nights]
        return shared.model_copy(update={"beds": checks.shareable_beds(policy, nights, question.settings)})

    def _own_models(self, policy: Policy, site: Site, job: JobSettings) -> Models:
        """Where there are none, the federation's models can still be tested here."""
        try:
            checks.check_work(policy, job.epochs_for(site.describe().training_minutes))
            checks.check_offline(job)
            _log.info("Training this site's own models, to compare.")
            return self._train_alone(replace(site, min_people=1), job)
        except FedapneaError as error:
            _log.warning("This site cannot train alone: %s", error)
            return {}

    def _save(self, model: Detector, run: str, arm: str, data: TrainingData, settings: JobSettings) -> None:
        path = self._folder.model_file(run, model.architecture.entry.task, arm)
        path.parent.mkdir(parents=True, exist_ok=True)
        save_detector(model, path, training_data=data.model_dump(), settings=settings.model_dump(mode="json"))
        _log.info("Wrote %s.", path)
