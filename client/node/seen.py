"""Which of a site's people a model has seen, so that they do not test it. The site works that out alone."""

from collections.abc import Sequence

from fedapnea.client.data.nights import Night
from fedapnea.client.data.seen import RECORD_FILE, TrainingRecord, find_seen
from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.shared.models import Task
from fedapnea.shared.models.lineage import Lineage
from fedapnea.shared.protocol.messages import step_id
from fedapnea.shared.storage.documents import read_document


class TrainingLog:
    """The nights that the site has lent to each model of each run."""

    def __init__(self, folder: SiteFolder, dataset: SiteDataset) -> None:
        self._folder, self._dataset = folder, dataset
        self._noted: object = None

    def note(self, run: str, task: Task, nights: Sequence[Night]) -> None:
        """Call this before anything that rests on the nights leaves. A night stays noted if it goes."""
        if self._noted == (stamp := (run, task, [night.folder for night in nights])):
            return
        step, record = step_id(run, task), self._read()
        earlier = record.nights_of(step) if step in record.steps else []
        record = TrainingRecord.of({step: map(self._dataset.identity, nights)}, record)
        stored = {night: place for place, night in enumerate(dict.fromkeys([*record.nights, *earlier]))}
        places = tuple(sorted({*record.steps[step], *(stored[night] for night in earlier)}))
        TrainingRecord(nights=tuple(stored), steps=record.steps | {step: places}).write(self._folder.private)
        self._noted = stamp

    def seen(self, lineage: Lineage) -> frozenset[str]:
        """Return the people whom a model with this lineage has learned from, or may have."""
        splits, record = self._dataset.splits(), self._read()
        found = find_seen(lineage, record, [self._dataset.identity(night) for night in splits.nights])
        # Before there were lineages, neither a model nor a site recorded whom a run had trained on.
        has_trained = self._folder.ledger_file.exists()
        if any(
            self._folder.settings.name in step.sites or (step.command is None and has_trained)
            for step in found.unchecked
        ):
            return found.subjects | {night.subject for night in (*splits.training, *splits.validation)}
        return found.subjects

    def _read(self) -> TrainingRecord:
        path, hint = self._folder.private / RECORD_FILE, "Restore it from a backup, or remove it."
        return read_document(path, TrainingRecord, hint) if path.exists() else TrainingRecord()
