"""`simulate` with a thousand sites, each of which has one person's quarter of an hour of random beats."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fedapnea
from benchmarks.speed.beats import write_nights
from benchmarks.speed.meter import Row

_SITES, _ROUNDS, _MINUTES = 1000, 8, 15


@dataclass(frozen=True)
class Federation:
    seconds: float
    round_s: float


def simulate(folder: Path, sites: int, drawn: int) -> Federation:
    """One in ten more people is tested."""
    data = write_nights(folder / f"data-{sites}", range(sites), _MINUTES)
    test = write_nights(folder / f"test-{sites}", range(sites, sites + sites // 10), _MINUTES)
    started, rounds = time.monotonic(), []
    fedapnea.simulate(
        data,
        folder / f"{drawn}-of-{sites}",
        test=test,
        sites=sites,
        fraction=drawn / sites,
        arms=["federated"],
        tasks=["ecg"],
        strategy="fedadam",
        rounds=_ROUNDS,
        epochs=1,
        progress=lambda step, *_: rounds.append(time.monotonic()) if step.startswith("Training") else None,
    )
    return Federation(time.monotonic() - started, float(np.median(np.diff(rounds))))


def measure(folder: Path) -> Iterator[Row]:
    tenth, hundredth = _SITES // 10, _SITES // 100
    sizes = (tenth, hundredth), (tenth, tenth), (_SITES, tenth)
    few, everyone, many = (simulate(folder, *size) for size in sizes)
    what = f"A round that draws {tenth} of {_SITES:,} simulated sites"
    yield Row(what, many.round_s, f"All of {tenth} sites", everyone.round_s)
    yield Row("The same", many.round_s, f"{hundredth} of {tenth} sites", few.round_s)
    whole = f"The whole simulation of {_SITES:,} sites, with {_ROUNDS} rounds and the report"
    yield Row(whole, many.seconds, f"Of {tenth}", few.seconds)
