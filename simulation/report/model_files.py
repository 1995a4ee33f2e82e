"""A run's model files, each with its lineage, and the record of whose nights went into them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from fedapnea.client.data.seen import NightIdentity, TrainingRecord, cohort_digests, describe_nights
from fedapnea.client.site import Site
from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector, save_detector
from fedapnea.shared.models.lineage import Lineage, TrainingStep
from fedapnea.simulation.experiment.start import Starts
from fedapnea.simulation.experiment.trial import contributes, trains

Section = Mapping[str, object]


class ModelFiles:
    def __init__(self, command: str, nights: Sequence[NightIdentity], starts: Starts) -> None:
        self._command, self._starts = command, starts
        self._nights = {night.record: night for night in nights}
        self._cohorts = cohort_digests(nights)
        self._steps: dict[str, list[NightIdentity]] = {}

    def lineage(self, task: Task, result: JobResult, site: Site) -> Lineage:
        """Return the lineage of one of a job's models. `site` holds all the nights that the job had."""
        earlier = [self._starts[task].lineage] if task in self._starts else []
        if task == "bcg" and isinstance(result.teacher, Detector):
            trained = "ecg" in result.models
            earlier.insert(0, self.lineage("ecg", result, site) if trained else self._starts["ecg"].lineage)
        used = [night for night in (*site.training, *site.validation) if contributes(night, task)]
        nights = [self._nights[record] for record in dict.fromkeys(night.record for night in used)]
        # Differential privacy covers the weights, and would not cover a digest.
        datasets = {night.dataset for night in nights} if result.privacy.epsilon is None else set()
        step = TrainingStep.of(
            result.models[task].detector,
            self._command,
            **describe_nights(nights),
            simulated=any(night.simulated for night in used),
            cohorts=sorted(self._cohorts[name] for name in datasets & self._cohorts.keys()),
        )
        self._steps[step.id] = nights
        return Lineage.join(earlier).then(step)

    def save(
        self, path: Path, task: Task, result: JobResult, site: Site, about: Section, **sections: Section
    ) -> None:
        """Write one of a job's models. `about` adds to what the file says of its training data."""
        lineage = self.lineage(task, result, site)
        nights = [night for night in site.training if trains(night, task)]
        training_data = {
            "datasets": lineage.datasets,
            "people": len({night.subject for night in nights}),
            "nights": len(nights),
            "simulated": lineage.simulated,
            "labels": "reference" if task == "ecg" else "model-labelled by the ECG teacher",
        }
        path.parent.mkdir(exist_ok=True)
        save_detector(
            result.models[task].detector,
            path,
            training_data={**training_data, **about},
            lineage=lineage.model_dump(mode="json"),
            privacy=result.privacy.model_dump(mode="json"),
            **sections,
        )

    def write_record(self, folder: Path) -> None:
        TrainingRecord.of(self._steps, *(start.record for start in self._starts.values())).write(folder)
