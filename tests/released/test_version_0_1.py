"""Files that version 0.1 wrote: a site.toml, and the text of a checkpoint from the middle of the student."""

from pathlib import Path

from safetensors.numpy import save_file

from fedapnea.client.node.site_folder import read_settings
from fedapnea.client.site import Site
from fedapnea.server.job import run_job
from fedapnea.server.rounds.state import Checkpointer
from fedapnea.server.runs.checkpoint import FILE_NAME
from fedapnea.server.runs.run_folder import open_run
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network
from fedapnea.simulation.arms.training import InProcessConsortium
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
    sites = [Site(name, [night], [], "cpu") for name, night in zip(job.summaries, nights, strict=False)]
    result = run_job(InProcessConsortium(*sites), run.checkpoint.settings, checkpointer=Checkpointer(job))
    assert result.models["ecg"].detector.architecture.name == "context"
    assert [round(point.training_loss, 4) for point in result.models["bcg"].curve][:-1] == [0.4525]
    assert (result.privacy.secure_aggregation, result.privacy.epsilon) == (False, None)
