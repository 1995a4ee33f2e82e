"""What a site has to draw from once its classes are evened out: real examples, and synthetic ones."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fedapnea.client.balancing.dcgan import generate
from fedapnea.shared.core.arrays import BoolArray, Float32Array, IntArray
from fedapnea.shared.protocol.balancing import OFFLINE
from fedapnea.shared.protocol.settings import SamplingConfig
from fedapnea.shared.samplers.examples import Example, LabelledNight, Sampler
from fedapnea.shared.storage.output import output_file
from fedapnea.shared.training.augmentation import offline

_NEIGHBOURS = 5  # imbalanced-learn's default. The papers name no number.

_Perturb = Callable[[Float32Array, np.random.Generator], Float32Array]
_Cut = Callable[[IntArray], Float32Array]
"""From the numbers of real examples to what the network reads of them."""


def about_mean(perturb: _Perturb, inputs: Float32Array, rng: np.random.Generator) -> Float32Array:
    """The perturbations are for an ECG, which swings about 0. A beat interval masked to 0 would be absurd."""
    level = inputs.mean(axis=-1, keepdims=True)
    return level + perturb(inputs - level, rng)


@dataclass(frozen=True, eq=False)
class Copies:
    """Ryu's offline copies. Each is made anew from its own seed, so that none takes memory."""

    cut: _Cut
    originals: IntArray
    seed: int

    def __len__(self) -> int:
        return len(self.originals)

    def __getitem__(self, number: int) -> Float32Array:
        original = self.cut(self.originals[[number]])
        return about_mean(offline, original, np.random.default_rng([self.seed, number]))[0]


@dataclass(frozen=True, eq=False)
class Pool:
    real: Sequence[Example]
    """Some may stand several times, and some not at all."""
    synthetic: Float32Array | Copies | tuple[()] = ()
    synthetic_apnea: bool = True


def fill_pool(
    sampler: Sampler, nights: Sequence[LabelledNight], sampling: SamplingConfig, seed: int, file: Path
) -> Pool:
    """A site that has only one class has nothing to even out, and keeps its examples as they are."""
    rng = np.random.default_rng(seed)
    examples = [
        Example(index, at_s) for index, night in enumerate(nights) for at_s in night.centre_s.tolist()
    ]
    apnea = np.concatenate([night.target for night in nights]) >= 0.5
    adds_apnea = sampling.augment in OFFLINE or bool(apnea.mean() <= 0.5)
    rare = apnea == adds_apnea
    count = int(rare.sum())
    lacking = round(sampling.added_share * count) if sampling.added_share else len(rare) - 2 * count
    if count in (0, len(rare)) or lacking <= 0:
        return Pool(examples)

    def cut(numbers: IntArray) -> Float32Array:
        return sampler.batch(nights, [examples[number] for number in numbers], rng).inputs

    if sampling.augment in OFFLINE:
        return Pool(examples, Copies(cut, np.resize(rng.permutation(np.flatnonzero(rare)), lacking), seed))
    if sampling.balance in ("oversample", "undersample") or count == 1:  # One example has no neighbour.
        kept = _pick(rare, None if sampling.balance == "undersample" else count + lacking, seed)
        return Pool([examples[number] for number in kept])

    if not file.exists():
        file.parent.mkdir(mode=0o700, exist_ok=True)
        with output_file(file) as temporary, temporary.open("wb") as stream:
            np.save(stream, _synthesize(cut, rare, lacking, sampling, seed))
    return Pool(examples, np.load(file, mmap_mode="r"), adds_apnea)


def _synthesize(cut: _Cut, rare: BoolArray, count: int, sampling: SamplingConfig, seed: int) -> Float32Array:
    # Only ADASYN looks at the commoner class, and the others need not hold it in memory.
    inputs = cut(np.flatnonzero(rare | (sampling.balance == "adasyn")))
    rows = inputs.reshape(len(inputs), -1)
    if sampling.balance == "dcgan":
        synthetic = generate(rows, count, sampling.dcgan_steps, seed)
    else:
        synthetic = (
            _smote(rows, count, seed) if sampling.balance == "smote" else _adasyn(rows, count, seed, rare)
        )
    return synthetic.reshape(-1, *inputs.shape[1:])


def _pick(rare: BoolArray, raised_to: int | None, seed: int) -> IntArray:
    """Repeat rare examples until there are `raised_to` or, without that, drop common ones until even."""
    from imblearn.over_sampling import RandomOverSampler
    from imblearn.under_sampling import RandomUnderSampler

    numbers = np.arange(len(rare))[:, None]
    if raised_to is None:
        sampler = RandomUnderSampler(random_state=seed)
    else:
        sampler = RandomOverSampler(sampling_strategy={1: raised_to}, random_state=seed)
    return sampler.fit_resample(numbers, rare.astype(int))[0][:, 0]


def _smote(rows: Float32Array, count: int, seed: int) -> Float32Array:
    from imblearn.over_sampling import SMOTE

    neighbours = min(_NEIGHBOURS, len(rows) - 1)
    sampler = SMOTE(sampling_strategy={1: len(rows) + count}, k_neighbors=neighbours, random_state=seed)
    # The library wants to be shown another class, though SMOTE never looks at it.
    return sampler.fit_resample(np.r_[rows, rows[:1]], [1] * len(rows) + [0])[0][len(rows) + 1 :]


def _adasyn(rows: Float32Array, count: int, seed: int, rare: BoolArray) -> Float32Array:
    from imblearn.over_sampling import ADASYN

    held = int(rare.sum())
    sampler = ADASYN(
        sampling_strategy={1: held + count}, n_neighbors=min(_NEIGHBOURS, held - 1), random_state=seed
    )
    # ADASYN adds only where the classes mix. These are its ways of saying that they hardly do.
    with suppress(RuntimeError, ValueError):
        return sampler.fit_resample(rows, rare.astype(int))[0][len(rows) :]
    return rows[:0]
