"""What a run's model files say about where they come from."""

from fedapnea.server.runs.checkpoint import Checkpoint
from fedapnea.shared.evaluation.ahi import AhiMapping
from fedapnea.shared.evaluation.paired_sums import PairedSums, fit_ahi_mapping
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Calibration, Detector
from fedapnea.shared.models.lineage import Lineage, TrainingStep
from fedapnea.shared.protocol.handshake import VERSION
from fedapnea.shared.protocol.messages import SaveModel, TrainingData, step_id


def detector_of(checkpoint: Checkpoint, task: Task) -> Detector | None:
    """Return the model as it stands. Until it is finished, it is not calibrated."""
    model = checkpoint.job.models.get(task)
    if model is None or model.architecture is None or not model.curve:
        return None
    return Detector(model.architecture, model.weights, model.calibration or Calibration())


def describe_model(checkpoint: Checkpoint, detector: Detector) -> SaveModel:
    task = detector.architecture.entry.task
    lineage, data, mapping = _lineage(checkpoint, detector), _data(checkpoint, task), _ahi(checkpoint, task)
    return SaveModel(
        run=checkpoint.name,
        architecture=detector.architecture,
        calibration=detector.calibration,
        training_data=data.model_copy(update={"simulated": lineage.simulated}),
        settings=checkpoint.settings,
        lineage=lineage,
        ahi=mapping and mapping.model_dump(),
    )


def _ahi(checkpoint: Checkpoint, task: Task) -> AhiMapping | None:
    sums = [comparison.ahi[task] for comparison in checkpoint.comparisons.values() if task in comparison.ahi]
    return fit_ahi_mapping(PairedSums.total(sums))


def _lineage(checkpoint: Checkpoint, detector: Detector) -> Lineage:
    task = detector.architecture.entry.task
    sources = [checkpoint.start.get(task)]
    if task == "bcg" and checkpoint.settings.teacher != "rules":
        teacher = detector_of(checkpoint, "ecg")
        sources.insert(0, _lineage(checkpoint, teacher) if teacher else checkpoint.start.get("ecg"))
    data = _data(checkpoint, task)
    step = TrainingStep(
        id=step_id(checkpoint.name, task),
        command="server train",
        version=VERSION,
        task=task,
        architecture=detector.architecture.name,
        people=data.people,
        simulated=data.simulated,
        sites=tuple(checkpoint.job.sites_behind(task)),
    )
    return Lineage.join(source for source in sources if source).then(step)


def _data(checkpoint: Checkpoint, task: Task) -> TrainingData:
    trainers = [checkpoint.job.everyone[site] for site in checkpoint.job.sites_behind(task)]
    return TrainingData(
        sites=len(trainers),
        people=checkpoint.job.people_behind(task),
        simulated=any(summary.simulated for summary in trainers),
    )
