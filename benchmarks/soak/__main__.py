"""`python -m benchmarks.soak --events 100 --seed 0`. It exits 1 if a promise is broken.

The seed fixes the events. Where in a round each one falls is up to the machine.
"""

import argparse
import itertools
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1")

from benchmarks.soak.processes import SITES, Consortium
from benchmarks.soak.promises import RoundWatch, check_run
from fedapnea.server.deployment.operator import online_sites
from fedapnea.server.deployment.roster import remove_site

_PROTECTIONS = ("--secure-aggregation --epsilon 8", "--epsilon 8", "--secure-aggregation", "")
_JOB = "--tasks ecg --ecg-model hrv-logistic --fraction 0.75 --deadline 20 --wait 120 --resume"
_KINDS = (
    "kill site",
    "kill trainer",
    "kill server",
    "pause site",
    "pause trainer",
    "pause server",
    "revoke",
    "join",
)
_FEWEST_ENROLLED = 3
_IN_A_RUN = 25  # Events, so that a hundred reach every kind of run.
_STALL_S = 400.0


class Soak:
    def __init__(self, consortium: Consortium, seed: int, rounds: int) -> None:
        self.consortium, self.rounds, self.rng = consortium, rounds, random.Random(seed)
        self.events, self.resumes, self.broken = Counter[str](), 0, list[str]()
        self._kinds = (kind for _ in itertools.count() for kind in self.rng.sample(_KINDS, len(_KINDS)))

    def run(self, out: Path, protections: str, events: int) -> None:
        """Train one run to its end, with up to so many events on the way."""
        consortium, watch = self.consortium, RoundWatch(out)
        flags = ("--out", out, "--rounds", self.rounds, *_JOB.split(), *protections.split())
        moved_at = next_event = time.monotonic()
        consortium.processes.pop("trainer", None)
        while (trainer := consortium.processes.get("trainer")) is None or trainer.exitcode != 0:
            consortium.start_services()
            if not consortium.is_running("trainer") and online_sites(consortium.server) is not None:
                if trainer and trainer.exitcode == 0:
                    break
                self.resumes += trainer is not None
                consortium.launch("trainer", "server", "train", consortium.server.path, *flags)
            before = len(watch.rounds)
            self.broken += watch.look()
            if has_moved := len(watch.rounds) > before:
                moved_at = time.monotonic()
            # Some events follow the next finished round, and some come while the last is still felt.
            if events and watch.rounds and (has_moved or time.monotonic() > next_event):
                time.sleep(self.rng.uniform(0, 0.5))
                self._strike(next(self._kinds))
                events, next_event = events - 1, time.monotonic() + self.rng.uniform(0.5, 15)
            if time.monotonic() - moved_at > _STALL_S:
                self.broken.append(f"{out} stalled after round {before}.")
                return
            time.sleep(0.1)
        self.broken += [*watch.look(), *check_run(out, self.rounds, consortium.sites)]

    def _strike(self, kind: str) -> None:
        consortium, enrolled = self.consortium, self.consortium.enrolled()
        spare = [name for name in SITES if name not in enrolled]
        if kind in ("revoke", "join"):
            kind = "join" if len(enrolled) <= _FEWEST_ENROLLED else kind if spare else "revoke"
        action, _, target = kind.partition(" ")
        name = self.rng.choice(enrolled) if target in ("site", "") else target
        if action == "kill":
            consortium.signal(name, signal.SIGKILL)
        elif action == "pause":
            consortium.signal(name, signal.SIGSTOP)
            time.sleep(self.rng.uniform(0.2, 3) if self.rng.random() < 0.9 else 25)  # Past every deadline.
            consortium.signal(name, signal.SIGCONT)
        elif action == "revoke":
            remove_site(consortium.server.roster_file, name)
        else:
            consortium.enrol(self.rng.choice(spare))
        self.events[kind] += 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=20, help="Of each run.")
    parser.add_argument("--out", type=Path, help="A new folder, in which to keep the runs and the logs.")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (root := flags.out or Path(scratch)).mkdir(exist_ok=True)
        soak = Soak(Consortium(root, enrolled=4), flags.seed, flags.rounds)
        try:
            for number, protections in enumerate(itertools.cycle(_PROTECTIONS), 1):
                soak.run(
                    root / f"run{number}", protections, min(flags.events - soak.events.total(), _IN_A_RUN)
                )
                print(f"Run {number} ({protections or 'plain'}): {soak.events.total()} events so far.")
                if soak.events.total() >= flags.events or soak.broken:
                    break
        finally:
            soak.consortium.close()
        soak.broken += [
            f"{log.name} has a traceback." for log in root.glob("*.log") if "Traceback" in log.read_text()
        ]
    print(", ".join(f"{count} {kind}" for kind, count in sorted(soak.events.items())))
    print(f"{soak.resumes} resumes.", *soak.broken or ["No promise was broken."], sep="\n")
    sys.exit(bool(soak.broken))


if __name__ == "__main__":
    main()
