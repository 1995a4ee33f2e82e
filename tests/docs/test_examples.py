"""The tutorial and the guides work as they are written, and leave the files that they speak of."""

import json
import re
import sys
from pathlib import Path

import pytest

import fedapnea
from fedapnea.shared.core import plugins
from tests.docs.pages import DOCS, blocks
from tests.docs.reader import Reader

pytestmark = pytest.mark.slow

CONSORTIUM = [DOCS / "guides/coordinate.md", DOCS / "guides/site.md"]
ONE_MACHINE = [DOCS / "tutorial.md", *sorted(set(DOCS.glob("guides/*.md")) - set(CONSORTIUM))]


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """What the guides take a reader to have, and the stand-ins for what the tutorial downloads."""
    root = tmp_path_factory.mktemp("manual")
    people = {"north": 8, "south": 2, "east": 2, "apnea-ecg": 8, "slpdb": 2, "night": 1}
    small = {"minutes": 12, "bed": "piezo-film", "ecg_fs": 100, "bcg_fs": 50}
    for seed, (name, subjects) in enumerate(people.items()):
        nights = fedapnea.synth(root / name, subjects=subjects, seed=seed, **small)
        table = nights.assign(subject=name + nights.subject)[["record", "subject", "ahi"]]
        table.to_csv(root / name / "subjects.csv", index=False)
    fedapnea.synth(root / "pairs", subjects=2, seed=len(people), separate_files=True, **small)
    return root


@pytest.fixture
def reader(recordings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(plugins, "_registered", {kind: {} for kind in plugins._registered})
    Path("data").mkdir()
    for name in ("north", "south", "east"):
        Path("data", name).symlink_to(recordings / name)
    Path("recordings").symlink_to(recordings / "pairs")
    Path("night.edf").symlink_to(next(recordings.glob("night/*.edf")))
    with Reader(recordings, monkeypatch) as reader:
        yield reader


def missing_outputs(page):
    """Return the paths under runs/ that a page names, in its text or its code, and that are not there."""
    named = re.findall(r"\bruns/[\w./-]+\w", page.read_text(encoding="utf-8"))
    assert named
    return [path for path in named if not Path(path).exists()]


@pytest.mark.parametrize("page", ONE_MACHINE, ids=lambda page: page.stem)
def test_a_page_for_one_machine(reader, page):
    reader.follow(*blocks(page))
    assert missing_outputs(page) == []


def test_a_coordinator_and_a_site_follow_their_guides_together(reader):
    coordinator, site = map(blocks, CONSORTIUM)
    Path("invitation.json").symlink_to("server/invitation.json")  # These two are sent by e-mail.
    Path("request.json").symlink_to("site/request.json")

    reader.follow(coordinator[0], site[0], coordinator[1], site[1], *coordinator[2:], *site[2:])

    assert missing_outputs(CONSORTIUM[0]) == []
    assert json.loads(Path("runs/first/results.json").read_text())["tasks"].keys() == {"ecg", "bcg"}
