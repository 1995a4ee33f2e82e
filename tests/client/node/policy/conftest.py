import shutil

import pytest

from fedapnea.client.node.dataset import SiteDataset
from tests.client.node.policy.north import North
from tests.consortium import new_server, new_site


@pytest.fixture(scope="package")
def original(tmp_path_factory, cohort):
    """Five people, of whom one is held out and one validates. Anna has two nights."""
    root = tmp_path_factory.mktemp("north")
    (root / "data").mkdir()
    for name, file in zip(("a1", "a2", *"bcde"), sorted(cohort.glob("*.edf")), strict=False):
        shutil.copy(file, root / f"data/{name}.edf")
    (root / "data/subjects.csv").write_text("record,subject\na1,Anna Müller\na2,Anna Müller\n")
    site = new_site(root / "north", new_server(root / "server"), data=root / "data")
    site.settings_file.write_text(site.settings_file.read_text().replace(str(root), ".."))
    site.settings_file.write_text(site.settings_file.read_text().replace("min_group_size = 1\n", ""))
    SiteDataset(site).splits()
    return root


@pytest.fixture
def north(original, tmp_path):
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    return North(tmp_path / "north")
