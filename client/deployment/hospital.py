"""A real site's answers: those of a simulated one, on its own recordings, and the end of a run."""

import logging
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import get_args

from client.deployment.comparison import Models, compare_models
from client.deployment.folder import SiteFolder, read_settings
from client.deployment.library import Library
from client.deployment.policy import checks
from client.deployment.policy.ledger import read_ledger
from client.deployment.policy.settings import Policy
from client.deployment.policy.spending import answer_with_noise, earlier_answer, note_exact_run
from client.site import Site
from shared.calibration import accuracy
from shared.detector import Detector, Weights, load_detector, save_detector
from shared.errors import FedapneaError
from shared.messages import (
    Compare,
    Comparison,
    CountRules,
    Describe,
    Evaluate,
    Holdings,
    Keep,
    Kept,
    Mask,
    Parcel,
    Reply,
    Request,
    Summable,
    Train,
    TrainingData,
)
from shared.models import Task, View
from shared.models.network import build_network
from shared.settings import UNPROTECTED, JobSettings
from shared.training.device import choose_device

_log = logging.getLogger(__name__)

TrainAlone = Callable[[Site, JobSettings], Models]
"""Does a whole job with one site, as the local arm of a simulation does."""


class Hospital:
    """Prepares the recordings when it is made, so that a mistake in them is told before any run."""

    def __init__(self, folder: SiteFolder, train_alone: TrainAlone) -> None:
        self._folder = folder
        self._train_alone = train_alone
        self._device = choose_device(folder.settings.device)
        self._library = Library(folder)
        self._library.heed(read_settings(folder.path).withdrawn)  # The server may have kept it waiting.
        self._library.shelf()

    def answer(self, request: Parcel[Request]) -> Parcel[Reply]:
        """The policy is read for each request, so that a change needs no restart."""
        policy = read_settings(self._folder.path)
        self._library.heed(policy.withdrawn)
        match request.body:
            case Describe(job=job):
                return Parcel(self._describe(policy, job, request.run))
            case CountRules() | Train() | Evaluate() as question:
                return self._contribute(policy, question, request)
            case Keep() as question:
                return Parcel(self._keep(question, request.weights))
            case Compare() as question:
                return Parcel(self._compare(policy, question))
            case Mask():
                raise ValueError("Masks are the ClientApp's to make.")

    def _site(self, policy: Policy, views: Collection[View] = ()) -> Site:
        """The held-out people are not in it, so nothing that trains or calibrates can reach them."""
        shelf, settings = self._library.shelf(views), self._folder.settings
        return Site(
            settings.name, shelf.training, shelf.validation, settings.device, min_people=policy.min_people
        )

    def _describe(self, policy: Policy, job: JobSettings | None, run: str) -> Holdings:
        if job is not None:
            checks.check_job(policy, read_ledger(self._folder.ledger_file), job, run)
        self._library.shelf(refresh=True)
        site = self._site(policy)
        if job is not None:
            checks.check_model(job, [*site.training, *site.validation])
        holdings = checks.offered(policy, site.holdings(), job)
        for reason in holdings.declined.values():
            _log.warning("This site declined a task: %s", reason)
        return holdings

    def _contribute(self, policy: Policy, question: Summable, request: Parcel[Request]) -> Parcel[Reply]:
        checks.check_question(policy, question, masked=request.masked)
        noise = question.noise if isinstance(question, Train) else None
        if noise and (earlier := earlier_answer(self._folder, self._site(policy), request)):
            return earlier
        checks.check_budget(policy, read_ledger(self._folder.ledger_file), noise, request.run)
        views = [] if isinstance(question, CountRules) else [question.lesson.architecture.entry.view]
        if isinstance(question, Train):
            task, schedule = question.lesson.architecture.entry.task, question.schedule
            _log.info("Training the %s model: round %d of %d.", task.upper(), schedule.round, schedule.rounds)
        if noise is not None:
            return answer_with_noise(self._folder, self._site(policy, views), request, noise)
        reply = self._site(policy, views).answer(request)
        note_exact_run(self._folder, request.run)
        return reply

    def _keep(self, question: Keep, weights: Weights) -> Kept:
        build_network(question.architecture, weights)  # Nothing but a model that loads is written.
        model = Detector(question.architecture, weights, question.calibration)
        self._save(model, question.run, "federated", question.training_data, question.settings)
        return Kept()

    def _compare(self, policy: Policy, question: Compare) -> Comparison:
        files = {task: self._folder.model_file(question.run, task, "federated") for task in get_args(Task)}
        federated = {task: load_detector(file) for task, file in files.items() if file.exists()}
        teacher = question.rules or federated["ecg"]
        site = self._site(policy, [model.architecture.entry.view for model in federated.values()])
        has, local = site.holdings(), self._own_models(policy, site, question.settings)
        for task, model in local.items():
            data = TrainingData(sites=1, people=has.people_for(task), simulated=has.simulated)
            self._save(model, question.run, "local", data, question.settings.model_copy(update=UNPROTECTED))
        comparison = compare_models(self._library.shelf().test, federated, local, teacher, self._device)
        for outcome in comparison.outcomes:  # The site learns its figures even if the server may not.
            own = f"{accuracy(outcome.local):.1%}" if outcome.local else "none"
            figures = f"federated {accuracy(outcome.federated):.1%}, own {own}"
            _log.info(
                "Held out, %s model against the %s: %s.", outcome.task.upper(), outcome.against, figures
            )
        shared = checks.shareable(policy, comparison, question.settings, has)
        if any(outcome.local for outcome in shared.outcomes):  # Those models learned without noise.
            note_exact_run(self._folder, question.run)
        nights = [night for nights in vars(self._library.shelf()).values() for night in nights]
        return shared.model_copy(update={"beds": checks.shareable_beds(policy, nights, question.settings)})

    def _own_models(self, policy: Policy, site: Site, job: JobSettings) -> Models:
        """Where there are none, the federation's models can still be tested here."""
        try:
            checks.check_work(policy, job.epochs_for(site.holdings().training_minutes))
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
