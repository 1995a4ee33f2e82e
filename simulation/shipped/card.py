"""The tables of the model card, and of the comparison between the hospitals."""

import re
from collections.abc import Callable, Mapping, Sequence
from statistics import mean

from fedapnea.shared.core import numbers
from fedapnea.simulation.comparison.results import Estimate
from fedapnea.simulation.shipped.evaluation import DatasetFigures, GroupFigures, HeldOutAhi, HeldOutMinutes

_MINUTES = (
    "People",
    "Nights",
    "Minutes",
    "Usable",
    "AUC",
    "Accuracy",
    "All normal",
    "Sensitivity",
    "Specificity",
)
_AHI = ("Nights", "Withheld", "r", "Mean absolute error", "Bias", "Same severity", "Covered", "Median width")
_GROUPS = ("Under 5, called normal", "15 or more, called so", "30 or more, called normal", "Brier score")
_ARMS = {
    "federated": "Federated",
    "personalised": "Federated, with the site's own calibration",
    "pooled": "Pooled",
    "own": "The site's own model",
    "left-out": "Federated by the other three",
    "linear": "`linear`, federated",
}


def card_tables(figures: Mapping[str, DatasetFigures]) -> dict[str, str]:
    details = {
        name: [numbers.decimal(x) if x is not None else "" for x in (own.event_f1, own.sleep_kappa)]
        for name, own in figures.items()
        if own.event_f1 is not None or own.sleep_kappa is not None
    }
    return {
        "minutes": _table(_MINUTES, {name: _minute_cells(own.minutes) for name, own in figures.items()}),
        "details": _table(("Event F1", "Kappa, sleep against wake"), details),
        "ahi": _table(_AHI, {name: _ahi_cells(own.ahi) for name, own in figures.items() if own.ahi}),
        "groups": _table(
            _GROUPS, {name: _group_cells(own.groups) for name, own in figures.items() if own.groups}
        ),
    }


def comparison_tables(arms: Mapping[str, Mapping[str, HeldOutMinutes]]) -> dict[str, str]:
    """`arms` holds each arm's figures at each hospital."""

    def table(figure: Callable[[HeldOutMinutes], float], show: Callable[[float], str]) -> str:
        rows = {title: [figure(own) for own in arms[arm].values()] for arm, title in _ARMS.items()}
        cells = {title: [*map(show, row), show(mean(row))] for title, row in rows.items()}
        return _table((*arms["federated"], "Mean"), cells, "Model")

    return {
        "hospitals-auc": table(lambda own: own.auc.value or 0.0, numbers.decimal),
        "hospitals-accuracy": table(lambda own: own.accuracy, numbers.percent),
    }


def fill_page(page: str, tables: Mapping[str, str]) -> str:
    """Return a page's text with the table that follows each `<!-- NAME -->` written anew."""
    pattern = rf"<!-- ({'|'.join(tables)}) -->\n(\|.*\n)*"
    return re.sub(pattern, lambda at: f"<!-- {at[1]} -->\n{tables[at[1]]}", page)


def _group_cells(own: GroupFigures) -> list[str]:
    pairs = (
        (own.healthy_called_normal, own.healthy),
        (own.ill_called_ill, own.ill),
        (own.severe_called_normal, own.severe),
    )
    return [*(f"{part} of {whole}" if whole else "" for part, whole in pairs), numbers.decimal(own.brier)]


def _minute_cells(own: HeldOutMinutes) -> list[str]:
    return [
        *map(numbers.count, (own.people, own.nights, own.minutes)),
        numbers.percent(own.usable),
        _with_interval(own.auc),
        *map(numbers.percent, (own.accuracy, own.all_normal, own.sensitivity, own.specificity)),
    ]


def _ahi_cells(own: HeldOutAhi) -> list[str]:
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


def _table(header: Sequence[str], rows: Mapping[str, Sequence[str]], corner: str = "Data set") -> str:
    lines = [
        (corner, *header),
        ("---",) * (len(header) + 1),
        *((name, *row) for name, row in rows.items()),
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
