"""Testing a model on a site's nights as `fedapnea evaluate` does, and adding the results up."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from fedapnea.client.data.nights import Night
from fedapnea.client.inference.ahi import clinical_ahi
from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.node.policy.disclosure import Countable
from fedapnea.client.scoring.evaluate_night import EvaluatedNight, evaluate_night
from fedapnea.client.scoring.model import LoadedModel
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.evaluation.ahi import SEVERITIES, estimate_ahi, severity_grade
from fedapnea.shared.evaluation.metrics import count_pairs
from fedapnea.shared.evaluation.paired_sums import PairedSums
from fedapnea.shared.protocol.messages import SCORE_STEPS, AhiSums, Assessment, EventCounts, ScoreCounts

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Assessor:
    model: LoadedModel
    dataset: SiteDataset
    channels: Channels
    countable: Countable

    def assess(self, nights: Sequence[Night]) -> Assessment:
        results = self._evaluate([night for night in nights if night.reference or night.ahi is not None])
        labelled = [night for night, result in results.items() if len(result.reference)]
        counted = self.countable(labelled)
        timed = self.countable([night for night in counted if results[night].events])
        events = np.sum([astuple(counts) for night in timed if (counts := results[night].events)], axis=0)
        stated = {night: result for night, result in results.items() if night.ahi is not None}
        return Assessment(
            minutes=_count_scores([results[night] for night in counted], _people(counted))
            if counted
            else None,
            events=EventCounts(**dict(zip(EventCounts.model_fields, events.tolist(), strict=True)))
            if timed
            else None,
            ahi=_sum_ahi([results[night] for night in self._with_ahi(stated)]),
            withheld=len(counted) < len(labelled),
            simulated=any(night.simulated for night in results),
        )

    def ahi_roots(self, nights: Sequence[Night]) -> PairedSums | None:
        """Return what an AHI mapping is fitted on. Each person counts once, however many nights they have."""
        results = self._evaluate([night for night in nights if clinical_ahi(night) is not None])
        if not (counted := self._with_ahi(results)):
            return None
        summaries, own = [results[night].summary for night in counted], Counter(n.subject for n in counted)
        rates = [estimate_ahi(summary.apnea_minutes, summary.usable_minutes) for summary in summaries]
        clinical = np.array([clinical_ahi(night) for night in counted], np.float64)
        return PairedSums.of(np.sqrt(rates), np.sqrt(clinical), [1 / own[n.subject] for n in counted])

    def _with_ahi(self, results: dict[Night, EvaluatedNight]) -> Sequence[Night]:
        return self.countable([night for night, own in results.items() if own.summary.ahi is not None])

    def _evaluate(self, nights: Sequence[Night]) -> dict[Night, EvaluatedNight]:
        results = {}
        for night in nights:
            try:
                results[night] = evaluate_night(self.dataset.entry(night), self.model, self.channels)
            except InputError as error:
                _log.warning("Skipped %s: %s", night.record, error)
        return results


def _count_scores(results: Sequence[EvaluatedNight], people: int) -> ScoreCounts:
    steps = np.rint(SCORE_STEPS * np.concatenate([result.probability for result in results]))
    scores, place = np.unique(steps.astype(int), return_inverse=True)
    reference = np.concatenate([result.reference for result in results])
    normal, apnea = count_pairs(reference, place, (2, len(scores))).astype(int).tolist()
    return ScoreCounts(people=people, nights=len(results), scores=scores.tolist(), normal=normal, apnea=apnea)


def _sum_ahi(results: Sequence[EvaluatedNight]) -> AhiSums | None:
    if not results:
        return None
    summaries = [result.summary for result in results]
    estimate, low, high, clinical = np.array(
        [(own.ahi, own.ahi_low, own.ahi_high, own.clinical_ahi) for own in summaries], np.float64
    ).T
    grades = count_pairs(severity_grade(clinical), severity_grade(estimate), (len(SEVERITIES),) * 2)
    return AhiSums(
        pairs=PairedSums.of(estimate, clinical),
        absolute_error=float(np.abs(estimate - clinical).sum()),
        covered=None if np.isnan(low).any() else int(((low <= clinical) & (clinical <= high)).sum()),
        severity=grades.astype(int).ravel().tolist(),
    )


def _people(nights: Sequence[Night]) -> int:
    return len({night.subject for night in nights})
