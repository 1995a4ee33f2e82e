"""An evaluation in brief: its answer in words, its notes, and its table."""

from collections.abc import Iterator, Mapping

from fedapnea.client.scoring.caveats import NORMAL_CAVEAT, merge_caveats
from fedapnea.client.scoring.evaluate_night import EvaluatedNight
from fedapnea.shared.core.numbers import UNDEFINED, count_people, decimal, percent, plural, tenths, with_span
from fedapnea.simulation.evaluation.results import EvaluationResults, Figures

_WARNINGS_SHOWN = 5


def answer(title: str, figures: Figures, unseen: Figures | None, *, simulated: bool) -> str:
    """Where the model has seen some of the people, only the others are a test, so it speaks of those."""
    if not figures.seen_people:
        return _findings(title, figures, "simulated " * simulated)
    people = count_people(figures.people)
    seen = f"has seen {figures.seen_people} of these {people}, or learned from their data set"
    if unseen is None:
        return (
            f"This is no test: {_within(title)} {seen}. {_findings('it', figures, 'simulated ' * simulated)}"
        )
    rest = _findings("it", unseen, "other " + "simulated " * simulated)
    return f"{title} {seen}, so the figures that include them are no test. {rest}"


def night_notes(evaluated: Mapping[str, EvaluatedNight]) -> list[str]:
    """Give each of `score`'s warnings once, the worst first."""
    named = ((record, caveat) for record, night in evaluated.items() for caveat in night.caveats)
    notes = merge_caveats((record, caveat) for record, caveat in named if caveat.text != NORMAL_CAVEAT)
    if len(notes) <= _WARNINGS_SHOWN:
        return notes
    rest = plural(len(notes) - _WARNINGS_SHOWN, "more kind")
    return [*notes[:_WARNINGS_SHOWN], f"Scoring gave {rest} of warning. nights.csv lists them all."]


def groups(results: EvaluationResults) -> Iterator[tuple[str, Figures]]:
    """Yield the groups of nights that have figures of their own, by name. A leak is marked."""
    named: list[tuple[str, Figures]] = [("All", results)]
    named += [("Unseen people", results.unseen)] if results.unseen else []
    named += results.datasets.items() if len(results.datasets) > 1 else ()
    named += ((f"Site {name}", own) for name, own in results.sites.items())
    yield from ((name + " (no test)" * bool(own.seen_people), own) for name, own in named)


def summary_table(results: EvaluationResults) -> tuple[list[str], list[list[str]]]:
    def row(name: str, own: Figures) -> list[str]:
        minutes = own.minutes
        return [
            name,
            str(own.people),
            with_span(minutes.accuracy, percent) if minutes else UNDEFINED,
            percent(minutes.always_normal.value if minutes else None),
            with_span(minutes.auc, decimal) if minutes else UNDEFINED,
            decimal(own.events.f1.value if own.events else None),
            tenths(own.ahi.mean_absolute_error.value if own.ahi else None),
        ]

    first = "Nights (simulated)" if results.simulated else "Nights"
    header = [first, "People", "Accuracy (95% interval)", "Always normal", "AUC", "Event F1", "AHI error"]
    return header, [row(name, own) for name, own in groups(results)]


def _findings(title: str, figures: Figures, kind: str) -> str:
    sentences, subject = [], f"On {count_people(figures.people, kind)}, {_within(title)}"
    if minutes := figures.minutes:
        accuracy, baseline = minutes.accuracy.value or 0.0, minutes.always_normal.value or 0.0
        beside = "against" if round(accuracy, 9) > round(baseline, 9) else "no better than"
        auc = "" if minutes.auc.value is None else f" Its AUC is {with_span(minutes.auc, decimal)}."
        sentences.append(
            f"{subject} classifies {percent(accuracy)} of minutes correctly, {beside} {percent(baseline)} "
            f"for calling every minute normal.{auc}"
        )
        subject = "It"
    if ahi := figures.ahi:
        right = sum(ahi.severity[name][name] for name in ahi.severity)
        sentences.append(
            f"{subject} is {tenths(ahi.mean_absolute_error.value)} events an hour from the clinical AHI on "
            f"average, and gives the right severity for {right} of {plural(ahi.nights, 'night')}."
        )
    return " ".join(sentences) or f"{subject} gives no AHI to compare with the clinical one."


def _within(title: str) -> str:
    return title.replace("The ", "the ", 1)
