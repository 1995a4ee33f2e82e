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
from dataclasses import dataclass, replace
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1")

from benchmarks.soak.processes import SITES, Consortium
from benchmarks.soak.promises import RoundWatch, check_run
from fedapnea.server.deployment.operator import online_sites
from fedapnea.server.deployment.roster import remove_site

_PROTECTIONS = (
    "--secure-aggregation --epsilon 8",
    "--epsilon 8",
    "--secure-aggregation --ecg-model linear",
    "--ecg-model linear",
)
_JOB = "--tasks ecg --fraction 0.75 --deadline 20 --wait 120 --resume"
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
_PAST_EVERY_DEADLINE_S = 25.0
_STALL_S = 400.0


@dataclass(frozen=True)
class Scenario:
    protections: tuple[str, ...]
    rounds: int
    delay_s: float
    """The longest from a finished round to the event that follows it."""
    gap_s: float
    """The longest between two events, if no round finishes."""
    pause_s: float
    long_pauses: float
    """The share of the pauses that pass every deadline instead."""


_FULL = Scenario(_PROTECTIONS, rounds=30, delay_s=0.5, gap_s=15, pause_s=3, long_pauses=0.1)
_SHORT = Scenario(_PROTECTIONS[:2], rounds=6, delay_s=0.05, gap_s=0.6, pause_s=0.3, long_pauses=0)


class Soak:
    def __init__(self, consortium: Consortium, scenario: Scenario, seed: int) -> None:
        self.consortium, self.scenario, self.rng = consortium, scenario, random.Random(seed)
        self.runs, self.resumes, self.broken = 0, 0, list[str]()
        self._kinds = (kind for _ in itertools.count() for kind in self.rng.sample(_KINDS, len(_KINDS)))

    def endure(self, protections: str, events: int) -> Counter[str]:
        """Train runs with these protections until so many events have befallen them."""
        done = Counter[str]()
        while done.total() < events and not self.broken:
            self.runs += 1
            done += self._run(self.consortium.root / f"run{self.runs}", protections, events - done.total())
        return done

    def _run(self, out: Path, protections: str, events: int) -> Counter[str]:
        """Train one run to its end, with up to so many events on the way."""
        consortium, watch, done = self.consortium, RoundWatch(out), Counter[str]()
        flags = ("--out", out, "--rounds", self.scenario.rounds, *_JOB.split(), *protections.split())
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
            is_due = watch.rounds and (has_moved or time.monotonic() > next_event)
            if is_due and done.total() < events and consortium.is_running("trainer"):
                time.sleep(self.rng.uniform(0, self.scenario.delay_s))
                done[self._strike(next(self._kinds))] += 1
                next_event = time.monotonic() + self.rng.uniform(0, self.scenario.gap_s)
            if time.monotonic() - moved_at > _STALL_S:
                self.broken.append(f"{out} stalled after round {before}.")
                return done
            time.sleep(0.03)
        self.broken += [*watch.look(), *check_run(out, self.scenario.rounds, consortium.sites)]
        return done

    def _strike(self, kind: str) -> str:
        """Return what was done: sites are revoked only while enough remain, and join only if one is spare."""
        consortium, enrolled = self.consortium, self.consortium.enrolled()
        spare = [name for name in SITES if name not in enrolled]
        if kind in ("revoke", "join"):
            kind = "join" if len(enrolled) <= _FEWEST_ENROLLED else kind if spare else "revoke"
        action, _, target = kind.partition(" ")
        name = self.rng.choice(enrolled) if target in ("site", "") else target
        if action == "kill":
            consortium.signal(name, signal.SIGKILL)
        elif action == "pause":
            is_long = self.rng.random() < self.scenario.long_pauses
            consortium.signal(name, signal.SIGSTOP)
            time.sleep(_PAST_EVERY_DEADLINE_S if is_long else self.rng.uniform(0.1, self.scenario.pause_s))
            consortium.signal(name, signal.SIGCONT)
        elif action == "revoke":
            remove_site(consortium.server.roster_file, name)
        else:
            consortium.enrol(self.rng.choice(spare))
        return kind


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100, help="Shared among the kinds of run.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, help="Of each run.")
    parser.add_argument("--short", action="store_true", help="Only private runs, and no long pause.")
    parser.add_argument("--out", type=Path, help="A new folder, in which to keep the runs and the logs.")
    flags = parser.parse_args()
    scenario = _SHORT if flags.short else _FULL
    scenario = replace(scenario, rounds=flags.rounds or scenario.rounds)
    with tempfile.TemporaryDirectory() as scratch:
        (root := flags.out or Path(scratch)).mkdir(exist_ok=True)
        soak = Soak(Consortium(root, enrolled=4), scenario, flags.seed)
        try:
            for number, protections in enumerate(scenario.protections):
                done = soak.endure(protections, len(range(number, flags.events, len(scenario.protections))))
                print(f"{protections}:", ", ".join(f"{done[kind]} {kind}" for kind in _KINDS))
        finally:
            soak.consortium.close()
        soak.broken += [
            f"{log.name} has a traceback." for log in root.glob("*.log") if "Traceback" in log.read_text()
        ]
    print(f"{soak.runs} runs, {soak.resumes} resumes.", *soak.broken or ["No promise was broken."], sep="\n")
    sys.exit(bool(soak.broken))


if __name__ == "__main__":
    main()
