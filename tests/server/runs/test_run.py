"""The server's folder and a run's checkpoint, without a network."""

import json
import stat
from pathlib import Path

import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from fedapnea.client.scoring.model import load_model
from fedapnea.client.site import Site
from fedapnea.server.deployment.roster import add_site, read_roster, remove_site
from fedapnea.server.deployment.server_folder import create_server, open_server
from fedapnea.server.job import run_job
from fedapnea.server.rounds.state import Checkpointer, ModelState
from fedapnea.server.runs.checkpoint import FILE_NAME, load_checkpoint
from fedapnea.server.runs.run_folder import open_run
from fedapnea.server.runs.trainer import train
from fedapnea.server.strategies import STRATEGIES
from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.simulation.arms.training import InProcessConsortium
from tests.consortium import new_server, new_site


@pytest.fixture
def server(tmp_path):
    return new_server(tmp_path / "server")


def reopen(server, *, resume=True, force=False, **flags):
    return open_run(server, server.path.parent / "run", flags, resume=resume, force=force)


def test_keys_are_private_and_no_public_file_holds_one(server, tmp_path):
    new_site(tmp_path / "north", server)
    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    secret = [file for file in files if "PRIVATE KEY" in file.read_text()]
    assert sorted(file.name for file in secret) == ["authority.key", "server.pem", "site.key"]
    assert {
        (stat.S_IMODE(file.stat().st_mode), stat.S_IMODE(file.parent.stat().st_mode)) for file in secret
    } == {(0o600, 0o700)}


def test_both_sides_print_the_same_fingerprints(run_command, tmp_path):
    def run(*arguments):
        return json.loads(run_command(*arguments, "--json", cwd=tmp_path).stdout)

    made = run("server", "init", "hub", "--host", "127.0.0.1", "--port", 9443)
    site = run("site", "init", "north", "--name", "north", "--invitation", made["invitation"], "--data", ".")
    assert run("server", "add-site", "hub", site["request"])["fingerprint"] == site["fingerprint"]
    authority = x509.load_pem_x509_certificate(open_server(tmp_path / "hub").invitation().authority.encode())
    assert site["server_fingerprint"] == made["fingerprint"]
    assert made["fingerprint"].replace("-", "") == authority.fingerprint(hashes.SHA256()).hex()[:32]


@pytest.mark.parametrize(
    ("host", "bind"), [("localhost", "127.0.0.1"), ("::1", "::1"), ("a.example.org", "0.0.0.0")]
)
def test_a_server_with_a_local_name_would_listen_on_loopback_only(tmp_path, host, bind):
    create_server(tmp_path / "server", host, 9443)
    assert open_server(tmp_path / "server").settings.bind == bind


def test_init_never_replaces_keys(server):
    with pytest.raises(InputError, match="may hold keys"):
        new_server(server.path)


def test_a_name_has_one_key_and_a_key_one_name(server, tmp_path):
    north = new_site(tmp_path / "north", server)
    (tmp_path / "other").mkdir()
    twin = new_site(tmp_path / "other/North", server, enrol=False)
    with pytest.raises(InputError, match="enrolled with another key"):
        add_site(server.roster_file, twin.request_file)
    north.request_file.write_text(north.request_file.read_text().replace('"north"', '"south"'))
    with pytest.raises(InputError, match="holds the key of north"):
        add_site(server.roster_file, north.request_file)
    remove_site(server.roster_file, "north")
    add_site(server.roster_file, twin.request_file)
    assert list(read_roster(server.roster_file).sites) == ["North"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"name": "../x"}, "cannot name a site"),
        ({"public_key": "x"}, "not a P-384"),
        ({"format": 2}, "newer fedapnea"),
    ],
)
def test_a_bad_request_is_refused_by_name(server, tmp_path, change, words):
    request = new_site(tmp_path / "north", server, enrol=False).request_file
    request.write_text(json.dumps(json.loads(request.read_text()) | change))
    with pytest.raises(InputError, match=rf"request\.json .*{words}"):
        add_site(server.roster_file, request)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_job_that_is_stopped_at_every_checkpoint_ends_as_one_that_never_was(server, nights, strategy):
    sites = InProcessConsortium(
        Site("east", nights[:1], [], "cpu"),
        Site("north", nights[1:2], nights[2:3], "cpu"),
        *(Site(f"south{n}", [nights[3 + n]], [], "cpu") for n in range(3 if strategy == "multi-krum" else 1)),
    )
    reopen(server, rounds=2, epochs=0.5, strategy=strategy).save()
    stops, resumed = 0, None
    while resumed is None:
        run = reopen(server)

        def save_and_stop(run=run):
            run.save()
            raise KeyboardInterrupt

        try:
            resumed = run_job(
                sites, run.checkpoint.settings, checkpointer=Checkpointer(run.checkpoint.job, save_and_stop)
            )
        except KeyboardInterrupt:
            stops += 1
    assert stops == 1 + 2 * (2 + 1)  # The rules, then each model's rounds and its calibration.
    for task, unbroken in run_job(sites, run.checkpoint.settings).models.items():
        assert resumed.models[task].detector.fingerprint == unbroken.detector.fingerprint
        assert resumed.models[task].curve == unbroken.curve


def test_a_full_disk_leaves_the_last_checkpoint_whole(server, monkeypatch):
    run = reopen(server)
    run.checkpoint.job.models["ecg"] = model = ModelState({"layer": np.ones(1000)})
    run.save()

    def fill_up(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(28, "No space left on device")

    model.weights["layer"] *= 2
    monkeypatch.setattr("pathlib.Path.write_bytes", fill_up)
    with pytest.raises(FedapneaError, match=f"{FILE_NAME}: No space left"):
        run.save()
    assert [file.name for file in run.out.iterdir()] == [FILE_NAME]
    assert load_checkpoint(run.out / FILE_NAME).job.models["ecg"].weights["layer"].sum() == 1000


def test_a_resumed_run_keeps_its_job_and_may_change_its_timeouts(server):
    reopen(server, rounds=7, min_sites=3, deadline=60).save()
    resumed = reopen(server, rounds=7, min_sites=2).checkpoint
    assert (resumed.settings.rounds, resumed.timeouts.min_sites, resumed.timeouts.deadline) == (7, 2, 60)
    with pytest.raises(InputError, match="a run with --rounds 7"):
        reopen(server, rounds=6)
    with pytest.raises(InputError, match="Add --resume"):
        reopen(server, resume=False)
    assert reopen(server, resume=False, force=True).checkpoint.name != resumed.name


def test_a_damaged_checkpoint_is_told(server):
    run = reopen(server)
    run.save()
    (run.out / FILE_NAME).write_bytes((run.out / FILE_NAME).read_bytes()[:50])
    with pytest.raises(InputError, match="is damaged"):
        reopen(server)


def test_training_without_a_server_says_how_to_start_one_and_writes_nothing(server):
    with pytest.raises(InputError, match="fedapnea server start"):
        train(run := reopen(server))
    assert not run.out.exists()


def test_a_checkpoint_of_the_last_release_opens_as_the_model_that_it_was_training():
    path = Path(__file__).parents[2] / "released/fixtures/0.2.0/unfinished-run" / FILE_NAME
    stored, model = load_checkpoint(path), load_model(path).detector
    assert model.architecture.name == stored.settings.ecg_model
    assert all(
        np.array_equal(model.weights[name], own) for name, own in stored.job.models["ecg"].weights.items()
    )


def test_a_checkpoint_without_a_round_says_that_it_has_no_model(server):
    (run := reopen(server)).save()
    with pytest.raises(InputError, match="has trained nothing yet"):
        load_model(run.out / FILE_NAME)
