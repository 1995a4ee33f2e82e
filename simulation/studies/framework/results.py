"""The contents of a study's results.json. docs/reference/json.md is written from these docstrings."""

from typing import Literal

import pandas as pd

from fedapnea.shared.core.schema import Schema
from fedapnea.simulation.comparison.results import Estimate, Results
from fedapnea.simulation.studies.framework.tables import Cell
from fedapnea.simulation.studies.framework.variants import Size


class TableResults(Schema):
    title: str
    rows: list[dict[str, Cell]]
    shown: list[list[str]]
    """The table as a reader sees it, with its header first."""


class VariantResults(Schema):
    label: str
    results: Results
    """What `simulate` would have written with this variant's settings."""


class StudyResults(Schema):
    format: Literal[1] = 1
    study: str
    question: str
    size: Size
    answer: str
    simulated: bool
    notes: list[str]
    tables: dict[str, TableResults]
    """By name."""
    variants: dict[str, VariantResults]
    """By name. --only takes these names."""

    def table(self, name: str | None = None) -> pd.DataFrame:
        """Return a table, by default the first. A column `x` of estimates comes with `x_low` and `x_high`."""
        rows = self.tables[name or next(iter(self.tables))].rows
        return pd.DataFrame(map(_flatten, rows)).assign(simulated=self.simulated)


def _flatten(row: dict[str, Cell]) -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, cell in row.items():
        if isinstance(cell, Estimate):
            flat |= {key: cell.value, f"{key}_low": cell.low, f"{key}_high": cell.high}
        else:
            flat[key] = cell
    return flat
