"""A release's server folder, site folders and half-finished run, served by today's code on loopback.

north is enrolled, has spent privacy, and has a person who withdrew. south is revoked, with a strict policy.
"""

import json
import re
import ssl
from contextlib import chdir
from http import HTTPStatus
from types import SimpleNamespace

import httpx
import numpy as np
import pytest
from safetensors.numpy import load_file

from tests.released import workflows
from tests.released.commands import serving
from tests.released.folders import SITES, restore

pytestmark = pytest.mark.slow

FLEET_ROUTES = (
    "/v1/fleet/hello",
    "/v1/fleet/activate-node",
    "/v1/fleet/deactivate-node",
    "/v1/fleet/send-node-heartbeat",
    "/v1/fleet/pull-messages",
    "/v1/fleet/pull-object",
    "/v1/fleet/confirm-message-received",
    "/v1/fleet/push-messages",
    "/v1/fleet/push-object",
)
OPERATOR_ROUTES = {"/nodes": "GET", "/runs": "POST", "/runs/1/push": "POST", "/runs/1/pull": "POST"}


def read_json(path):
    return json.loads(path.read_text())


@pytest.fixture(scope="module")
def resumed(release, tmp_path_factory):
    """The folders once the run is finished, with the server still running."""
    root = tmp_path_factory.mktemp("consortium")
    restore(release, root)
    with serving(root / "server", root / "north"):
        outputs = workflows.resume_training(root)
        yield SimpleNamespace(root=root, outputs=outputs, results=outputs["server train --json"])


def test_outputs_keep_their_files_and_keys(resumed, assert_outputs_kept):
    assert_outputs_kept("training", resumed.outputs)


def test_the_public_port_has_its_routes(resumed):
    invitation = read_json(resumed.root / "server/invitation.json")
    trust = ssl.create_default_context(cadata=invitation["authority"])
    address = f"https://{invitation['host']}:{invitation['port']}"
    with httpx.Client(base_url=address, verify=trust, trust_env=False) as client:
        statuses = {route: client.post(route).status_code for route in FLEET_ROUTES}
        assert client.post("/v1/fleet/no-such-route").status_code == HTTPStatus.NOT_FOUND
    assert statuses == dict.fromkeys(FLEET_ROUTES, HTTPStatus.UNAUTHORIZED)  # There, and asking for a key.


def test_the_operators_socket_has_its_routes(resumed):
    transport = httpx.HTTPTransport(uds="operator.sock")  # Its whole path may be too long for a socket.
    with chdir(resumed.root / "server/private"), httpx.Client(transport=transport, trust_env=False) as client:
        allowed = {
            route: client.options(f"http://operator{route}").headers.get("allow") for route in OPERATOR_ROUTES
        }
    assert allowed == OPERATOR_ROUTES


def test_the_server_knows_its_enrolled_site_its_revoked_one_and_its_runs(resumed, release):
    status = resumed.outputs["server status --json"]
    assert [(site["name"], site["online"]) for site in status["sites"]] == [("north", True)]
    stored = map(read_json, sorted(release.glob("server/runs/*.json")))
    keys = ("name", "state", "task", "round", "rounds")
    assert [[run[key] for key in keys] for run in status["runs"]] == [
        [run[key] for key in keys] for run in stored
    ]
    (failed,) = (
        own for own in resumed.outputs["site check south --json"]["checks"] if own["result"] == "failed"
    )
    assert "revoked" in failed["detail"]


@pytest.mark.parametrize("site", SITES)
def test_a_site_keeps_its_policy_its_withdrawals_and_the_privacy_it_spent(site, resumed, expected):
    """The wording may change, and the settings' names and the numbers may not."""
    today = workflows.policy_findings(resumed.outputs, site)
    for check, detail in expected.values["policies"][site].items():
        facts = re.findall(r"\w+(?= =)|\d[\d.e-]*\d|\d", detail)
        assert [fact for fact in facts if fact not in today[check]] == [], today[check]


def test_a_run_goes_on_with_its_name_settings_rules_and_finished_rounds(resumed, expected):
    released, today = expected.values["training"], resumed.results
    assert today["run"] == released["run"]
    for part in ("settings", "rules"):
        assert today[part] | released[part] == today[part]
    old, new = (results["tasks"]["ecg"] for results in (released, today))
    losses = [[point["training_loss"] for point in task["curve"]] for task in (old, new)]
    assert losses[1][:-1] == losses[0][:-1]
    assert (new["model"], new["attendance"]) == (old["model"], old["attendance"])


def test_the_last_round_starts_from_the_stored_weights_and_momentum(resumed, release, expected):
    """Momentum makes most of the last step, so its end is near the release's even if training has changed."""
    checkpoint = load_file(release / "unfinished-run/checkpoint.safetensors")
    released = {name: np.array(values) for name, values in expected.values["weights"].items()}
    stopped = {name: checkpoint[f"ecg/weights/{name}"] for name in released}
    today = load_file(resumed.root / "unfinished-run/models/ecg-federated.safetensors")

    def distance(weights):
        layers = [name for name in released if released[name].ndim > 1]  # Buffers have no momentum.
        return np.linalg.norm(np.concatenate([(weights[name] - released[name]).ravel() for name in layers]))

    assert distance(today) < 0.5 * distance(stopped)


def test_the_same_people_are_held_out_but_for_the_one_who_withdrew(resumed, expected):
    old, new = (
        results["tasks"]["ecg"]["held_out"]["reference"]["together"]
        for results in (expected.values["training"], resumed.results)
    )
    assert (new["people"], new["apnea_share"]) == (old["people"], old["apnea_share"])


def test_what_was_cached_of_the_person_who_withdrew_is_deleted(resumed, release):
    (cached,) = release.glob("north/private/cache/*")
    assert not (resumed.root / cached.relative_to(release)).exists()


def test_the_audit_log_grows_and_the_sites_earlier_models_stay(resumed, release):
    old, new = ((folder / "north/audit.jsonl").read_bytes() for folder in (release, resumed.root))
    assert new.startswith(old) and len(new) > len(old)
    models = list(release.glob("north/models/*/*"))
    assert models and all((resumed.root / model.relative_to(release)).exists() for model in models)


def test_a_site_says_what_it_sent_and_spent_and_tests_a_model(
    since_0_3, resumed, expected, assert_outputs_kept
):
    outputs = workflows.evaluate_at_sites(resumed.root)
    assert_outputs_kept("sites", outputs)
    released, today = expected.values["site status"], outputs["site status --json"]
    for old, new in ((released["spent"], today["spent"]), (released["runs"][0], today["runs"][0])):
        assert {key: new[key] for key in old} == old | {"epsilon": pytest.approx(old["epsilon"], rel=0.01)}
