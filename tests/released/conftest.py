import json
from types import SimpleNamespace

import pytest

from tests.released import workflows
from tests.released.folders import FIXTURES, restore


@pytest.fixture(scope="session", params=sorted(FIXTURES.iterdir()), ids=lambda folder: folder.name)
def release(request):
    """The folder of one release's fixtures. It is only read."""
    return request.param


@pytest.fixture(scope="session")
def expected(release):
    """What that release offered and answered: `commands`, `choices`, `api`, `outputs` and `values`."""
    return SimpleNamespace(**{file.stem: json.loads(file.read_text()) for file in release.glob("expected/*")})


@pytest.fixture(scope="session")
def since_0_3(release):
    """For what a release can only have stored once it had `train`, `evaluate`, `align` and `site status`."""
    if not (release / "training").exists():
        pytest.skip(f"Release {release.name} stored none of this.")


@pytest.fixture
def root(release, tmp_path):
    """A copy of the fixtures that a test may change."""
    restore(release, tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def assert_outputs_kept(expected):
    """Return a function that fails if a workflow's outputs lack a file, column or key of the release's."""

    def check(workflow, outputs):
        today = workflows.describe_outputs(outputs)
        lost = {
            output: missing
            for output, names in expected.outputs[workflow].items()
            if (missing := [name for name in names if name not in today.get(output, ())])
        }
        assert lost == {}

    return check
