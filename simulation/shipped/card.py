"""The tables of the model card."""

import re
from collections.abc import Mapping, Sequence

from fedapnea.shared.core import numbers
from fedapnea.simulation.comparison.results import Estimate
from fedapnea.simulation.shipped.evaluation import AhiFigures, DatasetFigures, MinuteFigures

_MINUTES = ("People", "Nights", "Minutes", "Usable", "AUC", "Accuracy", "Sensitivity", "Specificity")
_AHI = ("Nights", "Withheld", "r", "Mean absolute error", "Bias", "Same severity", "Covered", "Median width")


def fill_card(card: str, figures: Mapping[str, DatasetFigures]) -> str:
    """Return the card's text with the table that follows each `<!-- NAME -->` written anew."""
    tables = {
        "minutes": _table(_MINUTES, {name: _minute_cells(own.minutes) for name, own in figures.items()}),
        "ahi": _table(_AHI, {name: _ahi_cells(own.ahi) for name, own in figures.items() if own.ahi}),
    }
    return re.sub(r"<!-- (minutes|ahi) -->\n(\|.*\n)*", lambda at: f"<!-- {at[1]} -->\n{tables[at[1]]}", card)


def _minute_cells(own: MinuteFigures) -> list[str]:
    return [
        *map(numbers.count, (own.people, own.nights, own.minutes)),
        numbers.percent(own.usable),
        _with_interval(own.auc),
        *map(numbers.percent, (own.accuracy, own.sensitivity, own.specificity)),
    ]


def _ahi_cells(own: AhiFigures) -> list[str]:
    return [
        *map(numbers.count, (own.nights, own.withheld)),
        _with_interval(own.r),
        numbers.tenths(own.mean_absolute_error),
        f"{own.bias:+z.1f}",
        *(f"{nights} ({nights / own.nights:.0%})" for nights in (own.same_severity, own.covered)),
        numbers.tenths(own.median_width),
    ]


def _with_interval(figure: Estimate) -> str:
    return f"{numbers.decimal(figure.value)} {numbers.span(figure, numbers.decimal)}"


def _table(header: Sequence[str], rows: Mapping[str, Sequence[str]]) -> str:
    lines = [
        ("Data set", *header),
        ("---",) * (len(header) + 1),
        *((name, *row) for name, row in rows.items()),
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
