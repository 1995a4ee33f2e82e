"""The reference pages that are written from the code. `make reference` rewrites them."""

from pathlib import Path

from docs.tools.reference import commands, json_files, models, python, settings

FOLDER = Path(__file__).parents[2] / "reference"
NOTICE = "<!-- Generated from the code by `make reference`. Do not edit. -->"
_PAGES = {
    "commands.md": commands.page,
    "python.md": python.page,
    "models.md": models.page,
    "settings.md": settings.page,
    "json.md": json_files.page,
}


def render_pages() -> dict[Path, str]:
    return {
        FOLDER / name: "\n\n".join([NOTICE, *filter(None, page())]) + "\n" for name, page in _PAGES.items()
    }
