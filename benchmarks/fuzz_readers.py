"""Damage every kind of file that we parse, and report whatever is neither read nor explained.

Usage: python -m benchmarks.fuzz_readers [--cpu-seconds 300] [--seed 0] [--out DIR]

It runs under a cap on memory, and on the CPU time of each file. A failing file is kept in DIR. Needs Unix.
"""

import argparse
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fedapnea.client.io import find_recordings, read
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from tests.client.io import devices, exports
from tests.client.io.files import annotate, write_edf, write_wfdb
from tests.client.io.forms import FORMS
from tests.client.io.test_damage import TOKENS
from tests.shared.signals.hearts import beat_times, draw_ecg

MEMORY_BYTES = 3 * 2**30
FILE_CPU_S = 5.0
SETTINGS = 'rr = "RR"\nscored = true\n[events]\n"A. x" = "apnea"\n[columns]\nvalue = "ignore"\n'
EPOCHS = "start_s,duration_s,apnea,stage\n" + "".join(f"{30 * n},30,{n % 2},N2\n" for n in range(20))
UCDDB = "Time Type Duration\n23:59:10  HYP-C   16  89.9\n00:01:30  APNEA-C  CS  21\n"

Sample = tuple[Path, Channels]


class TooSlow(BaseException):
    """Not an Exception, which a reader might take for a damaged file's."""


def write_samples(root: Path) -> Iterator[Sample]:
    """Yield sound recordings, each in a folder of its own."""

    def folder(name: str, files: dict[str, str]) -> Path:
        (root / name).mkdir()
        for file, text in files.items():
            (root / name / file).write_text(text, encoding="utf-8")
        return root / name

    for name, write in FORMS.items():
        if not name.startswith("matlab"):  # SciPy parses those.
            yield write(draw_ecg(beat_times(90), 90, 100), 100, folder(name, {}))
    texts = {f"{name}.txt": text for name, text in devices.WAVEFORMS.items()} | devices.INTERVALS
    for name, text in texts.items():
        yield folder(f"device-{name}", {name: text}) / name, Channels()
    own = {"n.events.csv": EPOCHS, "n.minutes.csv": "start_s,apnea\n0,1\n60,0\n", "reading.toml": SETTINGS}
    for name, files in (exports.EXPORTS | {"own": own, "ucddb": {"n_respevt.txt": UCDDB}}).items():
        yield exports.write_night(folder(f"export-{name}", files)), Channels()
    notes = [(70, 20, "Hypopnea"), *((30 * n, 30, "Sleep stage 2") for n in range(6))]
    yield write_edf(folder("notes", {}) / "n.edf", fs=1, notes=notes, data_record_duration=60), Channels()
    header = write_wfdb(folder("labels", {}), "n", seconds=180, fmt="516")
    annotate(header, "qrs", np.arange(1, 180) * 100, "N" * 179)
    annotate(header, "st", [1, 3000, 6000], '"""', aux_note=["W", "2 OA", "R"])
    yield header, Channels()


def damage(raw: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(raw), rng.choice((60, 400, 1000, len(raw)))) or 1)
        lines = raw.split(b"\n")
        line, other = rng.randrange(min(len(lines), rng.choice((4, 15, len(lines))))), rng.choice(lines)
        words = list(re.finditer(rb"[\w.]+", raw[:1500]))
        word = rng.choice(words).span() if words else (0, 0)
        raw = rng.choice(
            (
                raw[:at] + rng.choice(TOKENS) + raw[at + rng.randrange(10) :],
                raw[:at] + (token := rng.choice(TOKENS)) + raw[at + len(token) :],
                raw[: word[0]] + rng.choice((b"", b"0", b"-1", *TOKENS)) + raw[word[1] :],
                raw[:at] + rng.randbytes(1) + raw[at + 1 :],
                raw[:at] + rng.choice(TOKENS) * rng.choice((20, 3000)) + raw[at:],
                raw[:at] if rng.random() < 0.3 else raw,
                b"\n".join(lines[:line] + lines[line + 1 :]),
                b"\n".join([*lines[:line], other, *lines[line:]]),
            )
        )
    return raw


def exercise(path: Path, channels: Channels) -> str:
    try:
        find_recordings(path.parent, channels)
        recording = read(path, channels, strict=False)
        for samples in filter(None, (recording.ecg, recording.bcg)):
            samples.read(0, 100_000)
    except InputError:
        return "explained"
    if not 0 < recording.duration_s < np.inf:
        raise ValueError(f"a duration of {recording.duration_s}")
    return "read"


def stop(*_: object) -> None:
    raise TooSlow


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cpu-seconds", type=float, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("fuzz-failures"))
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    signal.signal(signal.SIGVTALRM, stop)
    rng, outcomes, faults = random.Random(options.seed), Counter[str](), set()
    with tempfile.TemporaryDirectory() as root:
        samples = list(write_samples(Path(root)))
        warnings.simplefilter("error", RuntimeWarning)
        end_s = time.process_time() + options.cpu_seconds
        while time.process_time() < end_s:
            path, channels = rng.choice(samples)
            file = rng.choice(sorted(file for file in path.parent.iterdir() if file.is_file()))
            raw = file.read_bytes()
            file.write_bytes(damage(raw, rng))
            signal.setitimer(signal.ITIMER_VIRTUAL, FILE_CPU_S)
            try:
                outcomes[exercise(path, channels)] += 1
            except (Exception, TooSlow) as error:
                outcomes["failed"] += 1
                frames = traceback.extract_tb(error.__traceback__)
                frame = next((f for f in reversed(frames) if "fedapnea/" in f.filename), frames[-1])
                if (
                    fault := f"{type(error).__name__} at {Path(frame.filename).name}:{frame.lineno}"
                ) not in faults:
                    faults.add(fault)
                    kept = shutil.copytree(path.parent, options.out / str(len(faults)), dirs_exist_ok=True)
                    print(f"{fault}: {str(error)[:100]} ({kept / file.name})", flush=True)
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            file.write_bytes(raw)
    print(f"{outcomes.total():,} damaged files of {len(samples)} kinds: {dict(outcomes)}")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
