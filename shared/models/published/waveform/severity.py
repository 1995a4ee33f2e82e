"""The CNN of Urtnasan, Park, Joo and Lee (2020): a night's severity, from 30 s of ECG without an event.

Where the paper's text and table differ, in the sampling rate and the dropout, this follows the table. Its
test set has the shares of a split by segment, so `study severity` splits both ways. A night's grade is that
of its clinical AHI, or else of its apnea minutes an hour, and is predicted by the vote of its segments. This
model can neither score a night nor teach a student.
"""

from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from fedapnea.shared.evaluation.ahi import SEVERITIES
from fedapnea.shared.features import waveform
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.layers.rows import AsRow, convolution, pooling
from fedapnea.shared.models.network import Network
from fedapnea.shared.samplers.grades import SEGMENT_S, WORST_GRADE
from fedapnea.shared.samplers.segments import SegmentSampler

_MODERATE = SEVERITIES.index("moderate")


class SeverityCnn(Network):
    sampler = SegmentSampler(waveform.FS, length=round(SEGMENT_S * waveform.FS))
    batch_size = 64
    learning_rate = 1e-3
    weight_decay = 0.0

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.grades = nn.Sequential(
            nn.BatchNorm1d(1),
            AsRow(),
            *(convolution(1, 20, 50), pooling(2), nn.ReLU()),
            *(convolution(20, 16, 30), pooling(2), nn.ReLU(), nn.Dropout(0.25)),
            *(convolution(16, 8, 10), pooling(2), nn.ReLU(), nn.Dropout(0.25)),
            nn.Flatten(),
            nn.Linear(8 * 357, len(SEVERITIES)),
        )

    def forward(self, inputs: Tensor) -> Tensor:
        """Return the logit of a moderate or severe night, which stands in for that of an apnea minute."""
        logits = self.grades(inputs)
        return (logits[:, _MODERATE:].logsumexp(dim=1) - logits[:, :_MODERATE].logsumexp(dim=1))[:, None]

    def loss(self, inputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
        grades = (targets[:, 0] * WORST_GRADE).round().long()
        return (cross_entropy(self.grades(inputs), grades, reduction="none") * weights[:, 0]).mean()
