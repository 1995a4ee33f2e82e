"""A real site's answers: those of a simulated one, on its own recordings and under its policy."""

import logging
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from fedapnea.client.node.assessment import Assessor
from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.node.policy import checks
from fedapnea.client.node.policy.disclosure import Disclosure
from fedapnea.client.node.policy.ledger import read_ledger
from fedapnea.client.node.policy.settings import Policy
from fedapnea.client.node.policy.spending import answer_with_noise, free_answer, note_exact_run
from fedapnea.client.node.run_end import RunEnd, TrainAlone, keep_model, open_models, write_model
from fedapnea.client.node.seen import TrainingLog
from fedapnea.client.node.site_folder import SiteFolder, read_settings
from fedapnea.client.scoring.model import load_model
from fedapnea.client.site import Site
from fedapnea.shared.features.names import FeatureSet
from fedapnea.shared.models.detector import Weights
from fedapnea.shared.models.lineage import read_lineage
from fedapnea.shared.protocol.messages import (
    Assess,
    Assessment,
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
    Update,
)
from fedapnea.shared.protocol.plugins import check_plugins
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.device import choose_device

_log = logging.getLogger(__name__)


class DeployedSite:
    """Prepares the recordings when it is made, so that a mistake in them is told before any run."""

    def __init__(self, folder: SiteFolder, train_alone: TrainAlone) -> None:
        self._folder = folder
        self._train_alone = train_alone
        choose_device(folder.settings.device)
        self._dataset = SiteDataset(folder)
        self._dataset.exclude(read_settings(folder.path).withdrawn)  # The server may have kept it waiting.
        self._dataset.splits()
        self._training_log = TrainingLog(folder, self._dataset)

    def answer(self, request: Payload[Request]) -> Payload[Reply]:
        """The policy is read for each request, so that a change needs no restart."""
        policy = read_settings(self._folder.path)
        check_plugins(request.body, policy.allowed_plugins)  # First: what follows would import them.
        self._dataset.exclude(policy.withdrawn)
        match request.body:
            case Describe(job=job):
                return Payload(self._describe(policy, job, request.run))
            case CountRules() | Train() | Evaluate() as question:
                return self._contribute(policy, question, request)
            case SaveModel() as question:
                keep_model(self._folder, question, request.weights)
                return Payload(ModelSaved())
            case Compare() as question:
                return Payload(self._compare(policy, question))
            case Assess() as question:
                return Payload(self._assess(policy, question, request.weights))
            case Mask():
                raise ValueError("Masks are the ClientApp's to make.")

    def _site(self, policy: Policy, feature_sets: Collection[FeatureSet] = ()) -> Site:
        """The held-out people are not in it, so nothing that trains or calibrates can reach them."""
        splits, settings = self._dataset.splits(feature_sets), self._folder.settings
        return Site(
            settings.name,
            splits.training,
            splits.validation,
            settings.device,
            deterministic=settings.deterministic,
            min_people=policy.min_people,
            honest_sites=policy.honest_sites,
            countable=self._countable(policy),
        )

    def _countable(self, policy: Policy) -> Disclosure:
        return Disclosure(self._folder.counted_file, policy.fewest_counted)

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
        return checks.coarse_summary(policy, summary, len({night.subject for night in site.training}))

    def _contribute(self, policy: Policy, question: Summable, request: Payload[Request]) -> Payload[Reply]:
        checks.check_question(policy, question, masked=request.masked)
        noise = question.noise if isinstance(question, Train) else None
        model = None if isinstance(question, CountRules) else question.task_config.architecture.entry
        task = model.task if model else "ecg"
        if noise and (free := free_answer(self._folder, self._site(policy), request, task)):
            return free
        checks.check_budget(policy, read_ledger(self._folder.ledger_file), noise, request.run)
        site = self._site(policy, [model.feature_set] if model else [])
        self._training_log.note(request.run, task, [*site.training, *site.validation])
        if isinstance(question, Train):
            schedule = question.schedule
            _log.info("Training the %s model: round %d of %d.", task.upper(), schedule.round, schedule.rounds)
        if noise is not None:
            return answer_with_noise(self._folder, site, request, noise)
        reply = site.answer(request)
        note_exact_run(self._folder, request.run)
        if isinstance(reply.body, Update):
            return replace(
                reply, body=checks.coarse_update(policy, reply.body, site.describe().people_for(task))
            )
        return reply

    def _compare(self, policy: Policy, question: Compare) -> Comparison:
        federated = open_models(self._folder, question.run, "federated")
        models = [*federated.values(), *open_models(self._folder, question.run, "start").values()]
        site = self._site(policy, [model.architecture.entry.feature_set for model in models])
        end = RunEnd(self._folder, self._dataset, self._training_log, policy, site.countable, question)
        return end.compare(site, federated, self._train_alone)

    def _assess(self, policy: Policy, question: Assess, weights: Weights) -> Assessment:
        checks.check_assessment(policy, question.task)
        splits = self._dataset.splits(refresh=True)
        with TemporaryDirectory(dir=self._folder.private) as scratch:
            write_model(question, weights, path := Path(scratch) / "model.safetensors")
            model = load_model(path)
            seen = self._training_log.seen(read_lineage(path, model.detector))
        # What it would send of the others only masked, it does not send in the open here.
        offered = splits.test if policy.require_secure_aggregation else splits.nights
        nights = [night for night in offered if night.subject not in seen]
        _log.info("Testing a model on the %d nights whose people it has not seen.", len(nights))
        assessor = Assessor(model, self._dataset, self._folder.settings.channels, self._countable(policy))
        assessment = assessor.assess(nights)
        if not set(nights) <= set(splits.test):
            note_exact_run(self._folder, question.run)
        left_out = {night.subject for night in offered if night.reference} & seen
        return assessment.model_copy(update={"seen": len(left_out)})
