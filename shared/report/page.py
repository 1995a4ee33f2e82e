"""Renders a report as one HTML file that needs no network and runs no script.

A report's template extends `page.html`, and may import its building blocks from `parts.html`.
"""

from pathlib import Path

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from fedapnea.shared.core import numbers
from fedapnea.shared.storage.output import output_file


def write_page(path: Path, package: str, template: str, *, simulated: bool, **context: object) -> None:
    """Write `template`, from the `templates` folder of `package`. All text in `context` is escaped."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("fedapnea.shared.report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(numbers=numbers, simulated=simulated)
    html = environment.get_template(template).render(context)
    with output_file(path) as temporary:
        # A file's name may hold bytes that are not UTF-8.
        temporary.write_text(html, encoding="utf-8", errors="replace")
