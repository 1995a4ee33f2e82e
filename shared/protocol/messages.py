"""All that passes between the server and a site.

A request or reply is a checked schema, and some carry weights beside it. A reply has fields for
weights, for counts summed over a site's people and for secure aggregation, and none for anything else.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import Field, JsonValue, NonNegativeFloat, TypeAdapter, model_validator

from fedapnea.shared.core.schema import Name, Schema
from fedapnea.shared.evaluation.paired_sums import PairedSums
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Architecture, Calibration, Detector, Sensor, Weights
from fedapnea.shared.models.lineage import Lineage
from fedapnea.shared.protocol.rules import CALIBRATION_STAGES, RuleSettings
from fedapnea.shared.protocol.settings import Baskets, Clip, JobSettings, SamplingConfig, SamplingRate

LOGIT_BINS = 96
LOGIT_LIMIT = 12.0
LEAST_NOISE, MOST_NOISE = 0.01, 1e6
MIN_SECURE_SITES = 3
SCORE_STEPS = 10_000
"""A tested model's probabilities are counted at four decimals, as `fedapnea evaluate` writes them."""

Count = Annotated[int, Field(ge=0, le=10**10)]
"""Far above any real count, and far below where a sum of them would overflow."""


class LearnedTeacher(Schema):
    """An ECG model. Its weights travel with the request."""

    architecture: Architecture
    calibration: Calibration


class TaskConfig(Schema):
    """A model, and where its labels come from."""

    architecture: Architecture
    teacher: RuleSettings | LearnedTeacher | None = None
    """None for the ECG model, which learns from references. A student always has one."""
    stride_s: float = Field(15.0, ge=1, le=30)
    baskets: Baskets = 2
    sampling: Annotated[SamplingConfig, Field(alias="regimen")] = SamplingConfig()


class Schedule(Schema):
    """One round's share of a training."""

    round: int = Field(ge=1)
    rounds: int = Field(ge=1, le=10_000)
    epochs: float = Field(gt=0, le=100)
    learning_rate: float | None = Field(None, gt=0, le=1)
    proximal_mu: float = Field(0.0, ge=0)
    plain_steps: bool = False
    seed: int = Field(ge=0)

    @property
    def validates(self) -> bool:
        """Validation costs as much as a short round, so a long training has it some 15 times in all."""
        return (self.round - 1) % max(1, self.rounds // 15) == 0


class Noise(Schema):
    """How a round is made differentially private. A site works out for itself what that costs."""

    multiplier: float = Field(ge=LEAST_NOISE, le=MOST_NOISE)
    """The noise's standard deviation, in clips."""
    clip: Clip
    sampling_rate: SamplingRate
    job_rounds: int = Field(ge=1, le=10**6)
    """Of all the job's models, so that a site can refuse at the start what it could not finish."""
    output_only: bool = False
    """Whether only the output layer of a trained model is adapted."""


class Describe(Schema):
    kind: Literal["describe"] = "describe"
    job: JobSettings | None = None
    """What the server means to do, so that a site can refuse before it has told anything."""


class CountRules(Schema):
    kind: Literal["count-rules"] = "count-rules"
    stage: int = Field(ge=0, lt=CALIBRATION_STAGES)
    rules: RuleSettings


class Train(Schema):
    kind: Literal["train"] = "train"
    task_config: Annotated[TaskConfig, Field(alias="lesson")]
    schedule: Schedule
    noise: Noise | None = None


class Evaluate(Schema):
    kind: Literal["evaluate"] = "evaluate"
    task_config: Annotated[TaskConfig, Field(alias="lesson")]


Summable = CountRules | Train | Evaluate
"""The questions of which the server needs only the sum of the answers."""
MaskingStage = Literal["setup", "share_keys", "collect_masked_vectors", "unmask"]


class Mask(Schema):
    """One of the four stages of SecAgg+. Its keys and shares travel as the payload's sealed parts."""

    kind: Literal["mask"] = "mask"
    stage: MaskingStage
    members: int = Field(ge=1, le=1000)
    member: int = Field(ge=1, le=1000)
    """The receiver's number in this round."""
    question: Summable | None = Field(None, discriminator="kind")
    """In the third stage."""
    present: tuple[int, ...] = ()
    """In the last: the members whose masked answers came."""


class TrainingData(Schema):
    """What a finished model learned from."""

    sites: Count
    people: Count
    simulated: bool


def step_id(run: str, task: Task) -> str:
    """Name a run's model in a lineage. Under this name, each site records whom it trained on."""
    return f"{run}-{task}"


class ModelFile(Schema):
    """Comes with a model's weights, and makes a model file with them."""

    run: Name
    architecture: Architecture
    calibration: Calibration
    lineage: Lineage | None = None
    ahi: dict[str, JsonValue] | None = None

    @property
    def task(self) -> Task:
        return self.architecture.entry.task

    @property
    def sections(self) -> dict[str, Any]:
        """What the file says of the model, beyond what the weights need."""
        about = self.model_dump(mode="json", include={"training_data", "settings", "lineage", "ahi"})
        return {name: section for name, section in about.items() if section}


class SaveModel(ModelFile):
    """A model for the site to keep: the run's result, or the one that it started from."""

    kind: Literal["keep"] = "keep"
    arm: Literal["federated", "start"] = "federated"
    training_data: TrainingData | None = None
    settings: JobSettings | None = None


class Assess(ModelFile):
    """Asks a site to test a model on its labelled people whom the model has not seen."""

    kind: Literal["assess"] = "assess"


class Compare(Schema):
    """Asks a site to do the same job alone, and to test both results on the people whom it held out."""

    kind: Literal["compare"] = "compare"
    run: Name
    settings: JobSettings
    rules: RuleSettings | None
    """The student's teacher; None where that was the run's ECG model."""


class BedAgreement(Schema):
    """Windows of 10 s that have both a bed signal and a trusted heart rate."""

    windows: Count = 0
    usable: Count = 0
    """Those in which the bed's heartbeats are usable."""
    agreeing: Count = 0
    """Those of the usable ones in which the two heart rates are within 5 bpm."""

    @property
    def usable_share(self) -> float | None:
        return self.usable / self.windows if self.windows else None

    @property
    def agreement(self) -> float | None:
        return self.agreeing / self.usable if self.usable else None


class BedSummary(BedAgreement):
    """The sum over a site's nights that have both signals. The windows are those of the aligned ones."""

    nights: Count
    aligned: Count


class DatasetSummary(Schema):
    """What a site can train on."""

    kind: Literal["holdings"] = "holdings"
    site: str = Field(min_length=1, max_length=100)
    scored_people: Count
    """Training people with heartbeats and a reference."""
    paired_people: Count
    """Training people with heartbeats and a bed sensor."""
    training_minutes: Count
    sensors: tuple[Sensor, ...] = Field(max_length=100)
    simulated: bool = False
    declined: dict[Task, Annotated[str, Field(pattern=r"^[ -~]{1,300}$")]] = Field(default_factory=dict)
    """Why the site's policy keeps it out of a task. Its people for that task are then given as 0."""

    def people_for(self, task: Task) -> int:
        return self.scored_people if task == "ecg" else self.paired_people


class RuleCounts(Schema):
    kind: Literal["rule-counts"] = "rule-counts"
    shape: tuple[Count, ...]
    counts: tuple[Annotated[float, Field(ge=0, le=1e10)], ...]


Histogram = Annotated[tuple[Count, ...], Field(min_length=LOGIT_BINS, max_length=LOGIT_BINS)]


class MinuteCounts(Schema):
    """How many normal and apnea minutes got a logit in each of the equal bins between the limits."""

    people: Count
    normal: Histogram
    apnea: Histogram


class Update(Schema):
    """Comes with the weights that the site trained."""

    kind: Literal["update"] = "update"
    examples: Count
    """The update's weight in the average. With noise, it is the number of people."""
    loss: NonNegativeFloat | None
    """None with noise, and where the round had no example at this site."""
    validation: MinuteCounts
    """Of the weights that the site received, which saves an exchange in every round."""


class EvaluationCounts(Schema):
    kind: Literal["evaluation"] = "evaluation"
    training: MinuteCounts
    validation: MinuteCounts


class Masked(Schema):
    kind: Literal["masked"] = "masked"
    stage: MaskingStage


class ModelSaved(Schema):
    kind: Literal["kept"] = "kept"


class HeldOutCounts(Schema):
    """Two models on the same held-out minutes. The logits are calibrated: above 0 predicts apnea."""

    task: Task
    against: Literal["reference", "teacher"]
    federated: MinuteCounts
    local: MinuteCounts | None
    """None where the site lacks the data to train this model alone."""


class Comparison(Schema):
    kind: Literal["comparison"] = "comparison"
    outcomes: tuple[HeldOutCounts, ...] = Field(max_length=3)
    simulated: bool
    withheld: bool = False
    """Whether the site's policy kept an outcome back."""
    beds: BedSummary | None = None
    seen: dict[Task, Count] = Field(default_factory=dict)
    """The held-out people who were left out, since the run's starting models had seen them."""
    ahi: dict[Task, PairedSums] = Field(default_factory=dict)
    """Of the held-out people's square roots of apnea minutes an hour, and of clinical AHI."""


class ScoreCounts(Schema):
    """How many normal and apnea minutes got each probability that occurred, in `SCORE_STEPS`."""

    people: Count
    nights: Count
    scores: tuple[Annotated[int, Field(ge=0, le=SCORE_STEPS)], ...] = Field(max_length=SCORE_STEPS + 1)
    normal: tuple[Count, ...]
    apnea: tuple[Count, ...]

    @model_validator(mode="after")
    def _has_counts_for_each_score(self) -> Self:
        if not len(self.scores) == len(self.normal) == len(self.apnea) or not any(self.normal + self.apnea):
            raise ValueError("each score needs its two counts")
        return self


class EventCounts(Schema):
    matched: Count
    detected: Count
    reference: Count


class AhiSums(Schema):
    """Over the nights that have both an estimated and a clinical AHI."""

    pairs: PairedSums
    """x is the estimate."""
    absolute_error: float = Field(ge=0, le=1e15)
    covered: Count | None
    """The nights whose interval holds the clinical AHI. None for a model without intervals."""
    severity: tuple[Count, ...] = Field(min_length=16, max_length=16)
    """A row for each clinical grade, with a column for each estimated one."""


class Assessment(Schema):
    """A part is None where the site has nobody for it, or too few people."""

    kind: Literal["assessment"] = "assessment"
    minutes: ScoreCounts | None
    events: EventCounts | None
    ahi: AhiSums | None
    seen: Count = 0
    """The labelled people who were left out, since the model has seen them."""
    withheld: bool
    """Whether the site's policy kept any of the others out."""
    simulated: bool


Request = Describe | CountRules | Train | Evaluate | Mask | SaveModel | Compare | Assess
Reply = (
    DatasetSummary | RuleCounts | Update | EvaluationCounts | Masked | ModelSaved | Comparison | Assessment
)
REQUESTS: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="kind")])
REPLIES: TypeAdapter[Reply] = TypeAdapter(Annotated[Reply, Field(discriminator="kind")])

Body = TypeVar("Body", bound=Schema, covariant=True)


@dataclass(frozen=True, eq=False)
class Payload(Generic[Body]):
    """A request or a reply, with its weights."""

    body: Body
    weights: Weights = field(default_factory=dict)
    teacher_weights: Weights = field(default_factory=dict)
    sealed: Mapping[str, bytes] = field(default_factory=dict)
    """Public keys, shares of secrets, or a masked answer."""
    run: str = ""
    masked: bool = False
    members: int = 0
    """These three do not travel. A site notes whose request this is, whether its answer will be masked, and
    how many sites that secure sum began with.
    """


Teacher = RuleSettings | Detector
