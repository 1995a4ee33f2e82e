"""The rule teacher on simulated breath holds: calibrated on some people, measured on others.

Usage: python benchmarks/breath_holds.py [--people 40] [--seed 0]
"""

import argparse
from collections.abc import Callable, Sequence

import numpy as np

from fedapnea.client.teacher.calibration import calibrate, count_agreement
from fedapnea.client.teacher.responses import find_responses
from fedapnea.client.teacher.rules import events_ending, find_events, night_length_s
from fedapnea.client.teacher.udf import LEFT_OUT, label_windows
from fedapnea.shared.core.events import Events, Reference
from fedapnea.shared.evaluation.matching import match_events
from fedapnea.shared.protocol.rules import Consensus, Indicator, RuleSettings, f1_score
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.shared.signals.ecg.indicators import Indicators, compute_indicators
from fedapnea.simulation.synthetic import synth_night

Night = tuple[Indicators, Reference]
Detector = Callable[[Indicators], Events]
TITLES: dict[Indicator, str] = {"dhr": "DHR", "lfhf": "LF/HF", "edr": "EDR"}


def simulate(person: int, seed: int) -> Night:
    recording = synth_night(person, seed=seed, protocol="breath-hold", bed="piezo-film").recording
    return compute_indicators(find_heartbeats(recording)), recording.reference


def alone(name: Indicator, settings: RuleSettings) -> Detector:
    solo = settings.model_copy(update={"consensus": Consensus(voters=(name,), votes=1)})
    return lambda indicators: find_events(indicators, solo)


def uncorrected(name: Indicator, settings: RuleSettings) -> Detector:
    return lambda night: events_ending(find_responses(night[name], settings.rule(name)), settings.event_s)


def blind(rng: np.random.Generator) -> Detector:
    """One event a minute at a random phase: what a 30 s tolerance gives away."""

    def detect(indicators: Indicators) -> Events:
        seconds = np.arange(rng.integers(60), night_length_s(indicators), 60)
        return events_ending(seconds[np.isfinite(indicators["dhr"][seconds])].astype(float), 30.0)

    return detect


def timing(detect: Detector, nights: Sequence[Night]) -> str:
    errors_s = []
    for indicators, reference in nights:
        events = detect(indicators)
        ours, theirs = match_events(events, reference.events).T
        errors_s.extend(events.end_s[ours] - reference.events.end_s[theirs])
    return f"{np.mean(errors_s):+.0f} ± {np.std(errors_s):.0f}" if errors_s else ""


def count_windows(events: Events, indicators: Indicators, reference: Reference) -> np.ndarray:
    """Return hits, false alarms and misses of the window labels, against those the reference would give."""
    unusable = Events.from_mask(np.isnan(indicators["dhr"]), 1.0)
    ours, theirs = (
        label_windows(e, night_length_s(indicators), unusable, stride_s=5).label
        for e in (events, reference.events)
    )
    ours, theirs = ours[ours != LEFT_OUT] == 1, theirs[theirs != LEFT_OUT] == 1
    return np.array([(ours & theirs).sum(), (ours & ~theirs).sum(), (~ours & theirs).sum()])


def print_row(title: str, detect: Detector, nights: Sequence[Night], displacement: str = "") -> None:
    found = [(detect(indicators), indicators, reference) for indicators, reference in nights]
    counts = sum(count_agreement(events, reference) for events, _, reference in found)
    hits, false_alarms, misses = counts
    scores = (f1_score(counts), hits / max(hits + false_alarms, 1), hits / (hits + misses))
    windows = f1_score(sum(count_windows(*night) for night in found))
    cells = (
        title,
        *(f"{score:.2f}" for score in scores),
        displacement,
        timing(detect, nights),
        f"{windows:.2f}",
    )
    print(f"| {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--people", type=int, default=40, help="half calibrate, and half are measured")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.people < 2:
        parser.error("--people must be at least 2")
    nights = [simulate(person, arguments.seed) for person in range(arguments.people)]
    training, test = nights[: len(nights) // 2], nights[len(nights) // 2 :]
    settings = calibrate(training)

    holds = sum(len(reference.events) for _, reference in test)
    print(f"Simulated: calibrated on {len(training)} people, measured on {len(test)} others ({holds} holds).")
    print(f"{settings}\n")
    print(
        "| Detector | Event F1 | Precision | Recall | Displacement (s) | Error of the end (s) | Window F1 |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, title in TITLES.items():
        print_row(
            f"{title}, simulated", alone(name, settings), test, timing(uncorrected(name, settings), test)
        )
    print_row("Consensus, simulated", lambda indicators: find_events(indicators, settings), test)
    print_row("Default rules, simulated", lambda indicators: find_events(indicators, RuleSettings()), test)
    print_row("One blind guess a minute, simulated", blind(np.random.default_rng(arguments.seed)), test)
    print("| The paper's DHR, real people | 0.82 | 0.84 | 0.80 | -17 ± 8 | | |")


if __name__ == "__main__":
    main()
