"""Files that version 0.1 wrote: a site.toml, and the text of a checkpoint from the middle of the student."""

from pathlib import Path

from safetensors.numpy import save_file

from client.deployment.folder import read_settings
from client.site import Site
from server.job import run_job
from server.run.checkpoint import FILE_NAME
from server.run.folder import open_run
from server.state import Journal
from shared.detector import Architecture
from shared.models.network import build_network
from simulation.arms.training import InProcess
from tests.consortium import new_server

RELEASED = Path(__file__).with_name("version_0_1")


def test_an_older_site_has_a_policy_that_forbids_nothing():
    settings = read_settings(RELEASED)
    assert (settings.name, settings.withdrawn) == ("north", ())
    assert "sets no limit" in settings.limits()


def test_an_older_run_is_resumed_as_it_began(tmp_path, nights):
    weights = {
        f"{task}/weights/{layer}": array
        for task, name in (("ecg", "context"), ("bcg", "any-bed"))
        for layer, array in build_network(Architecture(name=name)).export_weights().items()
    }
    (tmp_path / "run").mkdir()
    text = (RELEASED / "checkpoint.json").read_text()
    save_file(weights, tmp_path / "run" / FILE_NAME, {"format": "1", "checkpoint": text})
    run = open_run(new_server(tmp_path / "server"), tmp_path / "run", {}, resume=True, force=False)
    job = run.checkpoint.job
    sites = [Site(name, [night], [], "cpu") for name, night in zip(job.holdings, nights, strict=False)]
    result = run_job(InProcess(*sites), run.checkpoint.settings, journal=Journal(job))
    assert result.models["ecg"].detector.architecture.name == "context"
    assert [round(point.training_loss, 4) for point in result.models["bcg"].curve][:-1] == [0.4525]
    assert (result.privacy.secure_aggregation, result.privacy.epsilon) == (False, None)
