"""WFDB annotation files (https://physionet.org/physiotools/wag/annot-5.htm).

`wfdb.rdann` checks this module in the tests. It takes a quarter of a second over a night's beats, and
cannot tell a file that is cut off from a short one.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fedapnea.shared.core.arrays import FloatArray, IntArray
from fedapnea.shared.core.errors import InputError

BEAT_CODES = (*range(1, 14), 25, 30, 34, 35, 38, 41)
"""N L R a V F J A S E j / Q B ? e n f r. The rest mark rhythms, noise and artefacts such as `|`."""

_SKIP, _AUX = 59, 63


@dataclass(frozen=True)
class WfdbAnnotations:
    times_s: FloatArray
    codes: IntArray
    notes: dict[int, str]
    """The text of those that have one, by position."""


def read_annotations(path: Path, fs: float) -> WfdbAnnotations:
    """Read a file whose times count at `fs`, unless it states a rate of its own."""
    raw = path.read_bytes()
    words = iter(np.frombuffer(raw, dtype="<u2", count=len(raw) // 2).tolist())
    samples: list[int] = []
    codes: list[int] = []
    notes: dict[int, str] = {}
    sample = 0
    try:
        while word := next(words):
            code, value = divmod(word, 1024)
            if code < _SKIP:
                sample += value
                samples.append(sample)
                codes.append(code)
            elif code == _SKIP:
                jump = next(words) << 16 | next(words)
                sample += jump - (jump >> 31 << 32)
            elif code == _AUX:
                text = b"".join([next(words).to_bytes(2, "little") for _ in range((value + 1) // 2)])
                notes[len(codes) - 1] = text[:value].decode("latin-1").strip("\0 ")
    except StopIteration:
        raise InputError(
            f"{path} is empty, cut off or not a WFDB annotation file. Copy or download it again."
        ) from None
    if any(words):
        raise InputError(f"{path} is damaged or not a WFDB annotation file. Copy or download it again.")
    if stated := re.fullmatch(r"## time resolution: ([1-9]\d*\.?\d*)", notes.get(0, "")):
        fs = float(stated[1])
    return WfdbAnnotations(np.array(samples, dtype=np.int64) / fs, np.array(codes, dtype=np.int64), notes)
