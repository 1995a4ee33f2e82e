"""Bring the pages that live outside docs/ into the site, so that a link works there as in the repository."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).parents[2]
_OUTSIDE = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "deploy/README.md": "guides/deploy.md",
    "examples/flower-app/README.md": "guides/flower-app.md",
}
"""Each one's place in the site."""
_LINK = re.compile(r"(?<=\]\()[^):#]+(?=[)#])")


def on_files(files: Files, config: MkDocsConfig) -> None:
    for source, place in _OUTSIDE.items():
        files.append(File.generated(config, place, abs_src_path=str(_ROOT / source)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    place = page.file.src_uri
    source = next((source for source in _OUTSIDE if _OUTSIDE[source] == place), f"docs/{place}")

    def move(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        return posixpath.relpath(
            _OUTSIDE.get(target, target.removeprefix("docs/")), posixpath.dirname(place) or "."
        )

    return _LINK.sub(move, markdown)
