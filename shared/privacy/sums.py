"""A reply as a vector, laid out so that the sum of the sites' vectors is the reply of all of them as one."""

import math
from collections.abc import Sequence

import numpy as np

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.models.detector import Weights
from fedapnea.shared.protocol.messages import (
    LOGIT_BINS,
    CountRules,
    Evaluate,
    EvaluationCounts,
    MinuteCounts,
    Payload,
    Reply,
    RuleCounts,
    Summable,
    Train,
    Update,
)
from fedapnea.shared.protocol.rules import count_shape

_COUNTS = 1 + 2 * LOGIT_BINS
_FIGURES = 3  # Of an update: its examples, those of them that have a loss, and their total loss.


def vector_length(question: Summable, start: Weights) -> int:
    match question:
        case CountRules(stage=stage):
            return math.prod(count_shape(stage))
        case Evaluate():
            return 2 * _COUNTS
        case Train():
            return _FIGURES + _COUNTS + sum(array.size for array in start.values())


def to_vector(reply: Payload[Reply], start: Weights) -> FloatArray:
    """`start` holds the weights that came with the question."""
    match reply.body:
        case RuleCounts(counts=counts):
            return np.array(counts)
        case EvaluationCounts(training=training, validation=validation):
            return np.concatenate([_numbers(training), _numbers(validation)])
        case Update(examples=examples, loss=loss, validation=validation):
            figures = [examples, 0, 0] if loss is None else [examples, examples, examples * loss]
            change = _flatten(reply.weights) - _flatten(start)
            return np.concatenate([figures, _numbers(validation), examples * change])
        case _:
            raise ValueError(f"A reply of the kind {reply.body.kind} cannot be added up.")


def from_sum(total: FloatArray, question: Summable, start: Weights) -> Payload[Reply]:
    """Raises ValueError where a count is not a whole number from 0 up, as when masks did not cancel."""
    match question:
        case CountRules(stage=stage):
            return Payload(RuleCounts(shape=count_shape(stage), counts=total.tolist()))
        case Evaluate():
            return Payload(
                EvaluationCounts(training=_counts(total[:_COUNTS]), validation=_counts(total[_COUNTS:]))
            )
        case Train():
            figures, validation, change = np.split(total, [_FIGURES, _FIGURES + _COUNTS])
            examples, with_loss, loss = figures.tolist()
            update = Update(
                examples=examples,
                loss=loss / with_loss if with_loss else None,
                validation=_counts(validation),
            )
            return Payload(update, _unflatten(_flatten(start) + change / max(examples, 1), start))


def _numbers(counts: MinuteCounts) -> Sequence[float]:
    return (float(counts.people), *counts.normal, *counts.apnea)


def _counts(numbers: FloatArray) -> MinuteCounts:
    people, *bins = numbers.tolist()
    return MinuteCounts(people=people, normal=bins[:LOGIT_BINS], apnea=bins[LOGIT_BINS:])


def _flatten(weights: Weights) -> FloatArray:
    return np.concatenate([weights[name].ravel() for name in sorted(weights)], dtype=np.float64)


def _unflatten(vector: FloatArray, like: Weights) -> Weights:
    names = sorted(like)
    parts = np.split(vector, np.cumsum([like[name].size for name in names])[:-1])
    return {name: part.reshape(like[name].shape) for name, part in zip(names, parts, strict=True)}
