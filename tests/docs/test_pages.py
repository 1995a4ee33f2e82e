"""What the pages name exists: commands, flags, settings, files and headings."""

import re
import tomllib

import pytest

from docs.tools.reference import render_pages
from fedapnea.client.io.settings import find_settings
from fedapnea.client.node.policy.settings import Policy
from tests.docs.pages import COMMAND_LINE, DOCS, PAGES, ROOT, blocks, find_command, flags_of, prose

SOURCE = ("fedapnea", "shared", "client", "server", "simulation", "benchmarks", "examples", "tests")
OTHER_FLAGS = {"--help", "--help-all", "--insecure", "--baselines", "--compare"}
"""Those that every command has, Flower's, and those of the benchmarks and the shipped model's recipe."""
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(folder, link, page=None):
    path, _, anchor = link.partition("#")
    target = folder / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_the_generated_pages_are_current():
    stale = [path.name for path, text in render_pages().items() if path.read_text(encoding="utf-8") != text]
    assert not stale, "Run `make reference`."


@each_page
def test_links_and_anchors_lead_somewhere(page):
    links = re.findall(r"\]\((?!https://)([^)]+)\)", prose(page))
    assert [link for link in links if not leads_somewhere(page.parent, link, page)] == []


@each_page
def test_the_files_and_benchmarks_that_a_page_names_exist(page):
    text = page.read_text(encoding="utf-8")
    files = re.findall(rf"(?<![\w/])(?:{'|'.join(SOURCE)})/[\w/-]+\.(?:py|sh)\b", text)
    modules = [name.replace(".", "/") for name in re.findall(r"python -m (\w+(?:\.\w+)+)", text)]
    assert [name for name in files if not (ROOT / name).exists()] == []
    assert [name for name in modules if not ((ROOT / name).is_dir() or (ROOT / f"{name}.py").exists())] == []


@each_page
def test_commands_parse_and_flags_exist(page):
    inline = [code.split() for code in re.findall(r"`([^`]+)`", prose(page))]
    for words in (words for block in blocks(page) for words in block.commands if words[0] == "fedapnea"):
        command, arguments = find_command(words[1:])
        if "--plugin" not in arguments:  # Parsing that imports the file, which test_examples.py saves first.
            command.make_context(command.name, arguments)
    ours = [words for words in inline if words[0] == "fedapnea" or words[0].startswith("--")]
    named = {word for words in ours for word in words if word.startswith("--")}
    assert named <= flags_of(COMMAND_LINE) | OTHER_FLAGS


def test_the_pages_that_the_source_names_exist():
    # A glob does not follow the links from fedapnea/ to the other four.
    files = [ROOT / "Makefile", *(file for folder in SOURCE for file in (ROOT / folder).rglob("*.py"))]
    pattern = re.compile(r"\bdocs/[\w/-]+\.md(?:#[\w-]+)?")
    links = {link for file in files for link in pattern.findall(file.read_text(encoding="utf-8"))}
    assert links
    assert [link for link in links if not leads_somewhere(ROOT, link)] == []


def test_the_examples_of_settings_are_accepted(tmp_path):
    policy, reading = (
        next(block.code for block in blocks(DOCS / name) if block.language == "toml")
        for name in ("guides/site.md", "reference/formats.md")
    )
    (tmp_path / "reading.toml").write_text(reading)
    assert Policy.model_validate(tomllib.loads(policy)).max_epsilon == 8
    assert find_settings(tmp_path).scored
