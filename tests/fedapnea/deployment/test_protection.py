"""Secure aggregation, differential privacy and policy between a server and three sites in real processes."""

import json
import signal
from contextlib import closing

import numpy as np
import pytest

from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.node.policy.ledger import read_ledger
from fedapnea.client.site import Site
from fedapnea.server.job import run_job
from fedapnea.server.rounds.grid import GridClient
from fedapnea.server.runs.run_folder import open_run
from fedapnea.server.runs.trainer import train
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models.detector import load_detector
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import InProcessConsortium
from tests import browser
from tests.consortium import audit_log
from tests.fedapnea.deployment.federation import SITES, Federation

pytestmark = pytest.mark.slow

chromium, open_page = browser.chromium, browser.open_page
JOB = {"tasks": ("ecg",), "rounds": 1, "epochs": 1, "strategy": "fedavg"}


@pytest.fixture(scope="module")
def federation(tmp_path_factory, cohort):
    root = tmp_path_factory.mktemp("protected")
    for number, name in enumerate(SITES):
        (root / "data" / name).mkdir(parents=True)
        for file in sorted(cohort.glob("*.edf"))[4 * number : 4 * number + 4 - number % 2]:
            (root / "data" / name / file.name).symlink_to(file)
    with closing(Federation(root)) as federation:
        for name in SITES:
            add_to_policy(federation, name, "require_secure_aggregation = true")
        federation.start()
        yield federation


def add_to_policy(federation, name, line):
    with federation.sites[name].settings_file.open("a") as file:
        file.write(f"{line}\n")


def run(federation, out, **flags):
    flags = JOB | flags | {"wait": 60}  # A site that keeps failing would otherwise be waited for an hour.
    return train(open_run(federation.server, federation.root / out, flags, resume=False, force=False))


def sent(site, run):
    entries = [entry for entry in audit_log(site) if entry["event"] == "sent" and entry["run"] == run]
    return [entry["body"]["kind"] if "body" in entry else entry["error"] for entry in entries]


def test_a_plain_run_is_refused_by_every_site_at_once(federation):
    with pytest.raises(InputError, match=r"east refused: it has require_secure_aggregation.* south refused"):
        run(federation, "plain")
    assert not list((federation.root / "plain").iterdir())  # The corrected command needs no --force.
    for name, site in federation.sites.items():
        assert [entry.get("refused") for entry in audit_log(site)[-2:]] == [None, True]
        assert "This site refused the server: it has require_secure_aggregation" in federation.log(name)


def test_a_secure_run_gives_the_plain_model_and_rules_and_nothing_trained_leaves_unmasked(federation):
    results = run(federation, "secure", secure_aggregation=True)
    parts = {name: SiteDataset(site).splits() for name, site in federation.sites.items()}
    sites = [Site(name, splits.training, splits.validation, "cpu") for name, splits in parts.items()]
    plain = run_job(InProcessConsortium(*sites), JobSettings(**JOB))
    expected = plain.models["ecg"].detector
    secure = load_detector(federation.root / "secure/models/ecg-federated.safetensors")
    for name, array in expected.weights.items():
        np.testing.assert_allclose(secure.weights[name], array, atol=1e-6)
    assert secure.calibration.offset == pytest.approx(expected.calibration.offset, abs=1e-3)
    assert results.rules == plain.rules
    assert results.privacy.model_dump() == {"secure_aggregation": True, "epsilon": None, "delta": 1e-5}
    for site in federation.sites.values():
        assert set(sent(site, results.run)) == {"holdings", "masked", "kept", "comparison"}


def test_a_private_run_survives_a_site_killed_in_mid_round_and_spends_what_it_reports(
    federation, monkeypatch, open_page
):
    add_to_policy(federation, "north", "max_epsilon = 4")
    exchange = GridClient.exchange

    def kill_south_once_it_has_shared_its_keys(grid_client, requests, *rest):
        question = getattr(requests["north"].body, "question", None)
        if question and question.schedule.round == 2:
            federation.end("south", signal.SIGKILL)
        return exchange(grid_client, requests, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(GridClient, "exchange", kill_south_once_it_has_shared_its_keys)
        results = run(federation, "private", secure_aggregation=True, epsilon=4, rounds=2)
    out, north = federation.root / "private", federation.sites["north"]
    assert results.tasks["ecg"].attendance == [list(SITES), ["east", "north"]]
    privacy = json.loads((out / "results.json").read_text())["privacy"]
    spent = {name: read_ledger(site.ledger_file).epsilon(1e-5) for name, site in federation.sites.items()}
    assert spent["south"] < spent["north"] == pytest.approx(privacy["epsilon"])
    assert 3.99 < privacy["epsilon"] <= 4
    assert sent(north, results.run) == ["holdings", *["masked"] * 8, "kept", "comparison"]
    assert list(results.tasks["ecg"].held_out["reference"].sites) == ["east"]

    visit = open_page(out / "report.html")
    text = visit.page.inner_text("body")
    assert "at most epsilon 4.00" in text and "north's policy keeps back figures" in text
    assert (visit.requests, visit.errors) == ([], [])
