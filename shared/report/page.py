"""Renders a report as one HTML file that needs no network and runs no script.

A report's template extends `page.html`, and may import its building blocks from `parts.html`.
"""

from functools import cache
from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from fedapnea.shared.core import numbers
from fedapnea.shared.storage.output import output_file


def write_page(path: Path, package: str, template: str, *, simulated: bool, **context: object) -> None:
    """Write `template`, from the `templates` folder of `package`. All text in `context` is escaped."""
    html = _environment(package, simulated).get_template(template).render(context)
    with output_file(path) as temporary:
        # A file's name may hold bytes that are not UTF-8.
        temporary.write_text(html, encoding="utf-8", errors="replace")


@cache  # It keeps its compiled templates, which take longer to make than a night's page.
def _environment(package: str, simulated: bool) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("fedapnea.shared.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(numbers=numbers, simulated=simulated)
    return environment
