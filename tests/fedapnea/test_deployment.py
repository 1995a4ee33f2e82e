"""A server and three hospitals, as real processes over real TLS on loopback.

north has references and a mat, south a piezo film and no references, and east references and no bed sensor.
"""

import gc
import hashlib
import json
import shutil
import signal
import socket
import ssl
import time
from collections import Counter
from http.client import HTTPSConnection

import numpy as np
import psutil
import pytest
import torch
from flwr.app import Metadata
from flwr.app.message import make_message
from flwr.cli.build import build_fab_from_files
from flwr.common.constant import SUPERLINK_NODE_ID
from flwr.common.serde import message_to_proto
from flwr.proto.fab_pb2 import GetFabRequest
from flwr.proto.node_pb2 import Node
from flwr.supercore.fab import Fab
from flwr.superlink.main import create_app

from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.node.transport.connection import Connection
from fedapnea.client.site import Site
from fedapnea.server.deployment.operator import online_sites
from fedapnea.server.deployment.roster import LiveRoster, add_site
from fedapnea.server.deployment.status import read_status
from fedapnea.server.job import run_job
from fedapnea.server.runs.checkpoint import load_checkpoint
from fedapnea.server.runs.run_folder import open_run
from fedapnea.server.runs.trainer import train
from fedapnea.server.transport.broker import MessageBroker
from fedapnea.server.transport.grid import AdminGrid
from fedapnea.server.transport.service import serving, tls_context
from fedapnea.shared.models.detector import load_detector
from fedapnea.shared.protocol.messages import REPLIES, Describe, Payload
from fedapnea.shared.protocol.serialization import pack, unpack
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import InProcessConsortium
from tests import browser
from tests.consortium import audit_log, new_server, new_site, wait_for
from tests.fedapnea.federation import SITES, Federation, write_recordings

pytestmark = pytest.mark.slow

chromium, open_page = browser.chromium, browser.open_page
JOB = JobSettings(rounds=10, epochs=0.5, strategy="fedavgm", seed=3)  # This strategy has a memory to restore.


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    root = tmp_path_factory.mktemp("federation")
    (root / "data").mkdir()
    write_recordings(root / "data/north", "pneumatic-mat", 1)
    write_recordings(root / "data/south", "piezo-film", 2, references=False)
    write_recordings(root / "data/east", "piezo-film", 3, bcg=False)
    (root / "data/north/patient-broken.edf").write_bytes(b"0       not a recording")
    federation = Federation(root)
    yield federation
    for name in list(federation.processes):
        federation.end(name, signal.SIGKILL)


@pytest.fixture
def federation(started):
    started.start()
    return started


@pytest.fixture(scope="module")
def stormy_run(started):
    """A run that needs every site, in which a site, then the trainer, then the server is killed outright."""
    out, stops = started.root / "stormy", []

    def start_trainer(*flags):
        started.start()
        started.launch("trainer", "server", "train", "server", "--out", out, *flags)

    def rounds_done():
        exists = (out / "checkpoint.safetensors").exists()
        models = load_checkpoint(out / "checkpoint.safetensors").job.models if exists else {}
        return sum(len(model.curve) for model in models.values())

    def after_another_round():
        before = rounds_done()
        wait_for(lambda: rounds_done() > before or started.processes["trainer"].poll() is not None)
        assert started.processes["trainer"].poll() is None, started.log("trainer")

    start_trainer(
        "--min-sites=3", "--wait=120", *(f"--{flag}={getattr(JOB, flag)}" for flag in JOB.model_fields_set)
    )
    after_another_round()
    started.end("east", signal.SIGKILL)
    started.launch("east", "site", "start", "east")
    after_another_round()
    after_another_round()
    started.end("trainer", signal.SIGKILL)
    stops.append((rounds_done(), read_status(started.server).runs[-1].state))
    start_trainer("--resume")
    after_another_round()
    started.end("server", signal.SIGKILL)
    assert started.end("trainer") == 1
    stops.append((rounds_done(), read_status(started.server).runs[-1].state))
    start_trainer("--resume")
    assert started.end("trainer") == 0, started.log("trainer")
    parts = {name: SiteDataset(site).splits() for name, site in started.sites.items()}
    return out, json.loads((out / "results.json").read_text()), stops, parts


def test_killing_a_site_the_trainer_and_the_server_loses_no_finished_round(started, stormy_run):
    _, results, stops, _ = stormy_run
    assert [state for _, state in stops] == ["stopped", "stopped"]
    assert 0 < stops[0][0] < stops[1][0] < 2 * JOB.rounds
    assert "add --resume to go on" in started.log("trainer")
    assert "Traceback" not in started.log("trainer") + started.log("server")
    asked = [
        entry["body"]["schedule"]["round"] + JOB.rounds * bool(entry["body"]["lesson"]["teacher"])
        for entry in audit_log(started.sites["north"])
        if entry["run"] == results["run"] and entry["body"]["kind"] == "train"
    ]
    assert set(asked) == set(range(1, 2 * JOB.rounds + 1))
    assert {number for number in asked if asked.count(number) > 1} <= {done + 1 for done, _ in stops}


def test_the_weights_are_those_of_a_simulation_that_nobody_interrupted(stormy_run):
    out, _, _, parts = stormy_run
    sites = [Site(name, splits.training, splits.validation, "cpu") for name, splits in parts.items()]
    simulated = run_job(InProcessConsortium(*sites), JOB).models
    assert set(simulated) == {"ecg", "bcg"}
    for task, expected in simulated.items():
        deployed = load_detector(out / f"models/{task}-federated.safetensors")
        assert deployed.calibration.offset == pytest.approx(expected.detector.calibration.offset, abs=1e-3)
        for name, array in expected.detector.weights.items():
            np.testing.assert_allclose(deployed.weights[name], array, atol=1e-6)


def test_each_site_trains_what_it_can_and_keeps_both_models(started, stormy_run):
    out, results, _, _ = stormy_run
    assert results["tasks"]["ecg"]["attendance"] == [["east", "north"]] * JOB.rounds
    assert results["tasks"]["bcg"]["attendance"] == [["north", "south"]] * JOB.rounds
    for task in ("ecg", "bcg"):
        final = load_detector(out / f"models/{task}-federated.safetensors").fingerprint
        for site in started.sites.values():
            assert load_detector(site.model_file(results["run"], task, "federated")).fingerprint == final


@pytest.mark.parametrize("task", ["ecg", "bcg"])
@pytest.mark.parametrize("arm", ["federated", "local"])
def test_the_figures_are_what_the_model_files_predict_for_the_held_out_people(started, stormy_run, task, arm):
    _, results, _, parts = stormy_run
    (night,) = parts["north"].test
    assert night.subject not in [
        seen.subject for seen in (*parts["north"].training, *parts["north"].validation)
    ]
    model = load_detector(started.sites["north"].model_file(results["run"], task, arm))
    prediction = Predictor(model.architecture, model.weights, torch.device("cpu"))(night)
    predicted = model.calibration.probability(prediction.minutes(night.reference.minute_start_s)) >= 0.5
    figures = results["tasks"][task]["held_out"]["reference"]["sites"]["north"][arm]
    assert figures["confusion"] == np.bincount(2 * night.reference.apnea + predicted, minlength=4).tolist()


def test_the_report_sets_the_federated_models_beside_each_sites_own(stormy_run, open_page):
    out, results, _, _ = stormy_run
    tested = {
        task: {against: list(tests["sites"]) for against, tests in of["held_out"].items()}
        for task, of in results["tasks"].items()
    }
    assert tested == {
        "ecg": {"reference": ["east", "north"]},
        "bcg": {"reference": ["north"], "teacher": ["north", "south"]},
    }
    visit = open_page(out / "report.html")
    assert visit.page.locator(".answer").all_inner_texts() == results["answers"]
    assert all("simulated" in answer and "own model" in answer for answer in results["answers"])
    assert (visit.requests, visit.errors) == ([], [])


def test_a_bad_recording_is_named_at_its_site_only(started, stormy_run):
    assert "Skipped patient-broken" in started.log("north")
    seen_by_coordinator = [
        *stormy_run[0].rglob("*"),
        *started.server.path.rglob("*"),
        *map(started.root.joinpath, ("server.log", "trainer.log")),
    ]
    assert not [
        file
        for file in seen_by_coordinator
        if file.is_file() and b"patient" in file.read_bytes().replace(b"on patients", b"")
    ]


@pytest.fixture(scope="module")
def overheard_run(started):
    """A run that goes on without east for a round, after north got a new night. Every reply is kept."""
    started.start()
    north, heard = started.sites["north"], []
    held_out = wait_for(lambda: list(north.private.glob("people.json")))[0].read_text()
    shutil.copy(started.root / "data/east/patient30.edf", north.data / "patient-new.edf")
    pull = AdminGrid.pull_messages

    def overhear(grid, message_ids):
        replies = pull(grid, message_ids)
        heard.extend(replies)
        return replies

    def interfere(stage, done, total):
        if "ECG" in stage and done == 1:
            started.end("east", signal.SIGKILL)
        if "ECG" in stage and done == 2:
            started.start()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(AdminGrid, "pull_messages", overhear)
        flags = {"rounds": 3, "epochs": 0.5, "min_sites": 1, "wait": 120}
        results = train(
            open_run(started.server, started.root / "overheard", flags, resume=False, force=False), interfere
        )
    return results, heard, json.loads(held_out)


def test_a_site_that_dies_is_left_out_of_a_round_and_rejoins(overheard_run):
    results, _, _ = overheard_run
    assert results.tasks["ecg"].attendance == [["east", "north"], ["north"], ["east", "north"]]
    assert "offline" in results.incidents[0].text
    assert results.incidents[-1].text == "east is back."


def test_a_running_site_picks_up_a_new_night_and_holds_out_the_same_people(started, overheard_run):
    results, _, before = overheard_run
    after = json.loads((started.sites["north"].private / "people.json").read_text())
    assert after["records"] == before["records"] | {"patient-new": "train"}
    assert results.sites["north"].scored_people == list(after["records"].values()).count("train") == 3


def test_no_message_holds_a_signal_a_row_for_a_person_or_a_name(started, overheard_run):
    _, heard, _ = overheard_run
    models = [load_detector(file).weights for file in (started.root / "overheard/models").iterdir()]
    shapes = [{}, *({name: array.shape for name, array in model.items()} for model in models)]
    numbers = {}
    for message in heard:
        sent = message_to_proto(message).SerializeToString()
        assert b"patient" not in sent and str(started.root).encode() not in sent
        if message.has_content():
            payload = unpack(message.content, REPLIES)
            assert message.content == pack(payload)  # Nothing rides beside the schema.
            assert {name: array.shape for name, array in payload.weights.items()} in shapes
            assert not payload.teacher_weights
            for part in getattr(payload.body, "outcomes", [payload.body]):
                if not getattr(part, "sensors", None):
                    kind = (type(part).__name__, getattr(part, "shape", None))
                    numbers.setdefault(kind, set()).add(part.model_dump_json().count(","))
    # north has more people than the others, and no more numbers in any reply.
    assert {kind for kind, _ in numbers} == {
        "DatasetSummary",
        "RuleCounts",
        "Update",
        "Evaluation",
        "ModelSaved",
        "HeldOutCounts",
    }
    assert all(len(counts) == 1 for counts in numbers.values())


def test_the_audit_logs_hold_the_hash_of_everything_that_the_server_received(started, overheard_run):
    results, heard, _ = overheard_run
    logged = [
        {name: part["sha256"] for name, part in entry["parts"].items()}
        for site in started.sites.values()
        for entry in audit_log(site)
        if entry["event"] == "sent" and entry["run"] == results.run
    ]
    received = [
        {
            name: hashlib.sha256(value if isinstance(value, bytes) else value.encode()).hexdigest()
            for name, value in message.content["parcel"].items()
            if value
        }
        for message in heard
        if message.has_content()
    ]
    assert Counter(frozenset(parts.items()) for parts in logged) == Counter(
        frozenset(parts.items()) for parts in received
    )


def test_check_and_status_say_that_all_is_well_without_disturbing_a_site(federation, run_command):
    connections = federation.log("server").count("north has connected")
    checked = run_command("site", "check", federation.root / "north", "--json")
    results = {(finding["check"], finding["result"]) for finding in json.loads(checked.stdout)["checks"]}
    assert checked.returncode == 0
    assert results >= {
        (check, "ok") for check in ("data", "device", "connection", "certificate", "enrolment")
    }
    assert "patient-broken will be skipped" in checked.stdout
    assert federation.log("server").count("north has connected") == connections
    status = json.loads(run_command("server", "status", federation.server.path, "--json").stdout)
    assert [(site["name"], site["online"]) for site in status["sites"]] == [(name, True) for name in SITES]


def test_a_stranger_and_a_site_with_another_authority_are_refused(federation, run_command, tmp_path):
    impostor = new_server(tmp_path / "impostor", federation.server.settings.port)
    stranger = new_site(tmp_path / "stranger", federation.server, enrol=False)
    misled = new_site(tmp_path / "misled", impostor)
    for site, cause in ((stranger, "is not enrolled"), (misled, "not signed by the certificate authority")):
        refused = run_command("site", "start", site.path)
        assert refused.returncode == 2
        assert cause in refused.stderr and "Traceback" not in refused.stderr


def test_the_one_port_has_no_control_routes_and_sites_open_none(federation):
    port = federation.server.settings.port
    tls = ssl.create_default_context(cadata=federation.server.invitation().authority)
    for path in (
        "/v1/control/list-nodes",
        "/v1/control/start-run",
        "/v1/runtime/acquire-task",
        "/nodes",
        "/runs",
    ):
        connection = HTTPSConnection("127.0.0.1", port, context=tls)
        connection.request("POST", path, headers={"content-type": "application/protobuf"})
        with connection.getresponse() as response:
            assert response.status == 404
    listening = {
        (name, *socket.laddr)
        for name, process in federation.processes.items()
        for socket in psutil.Process(process.pid).net_connections()
        if socket.status == psutil.CONN_LISTEN
    }
    assert listening == {("server", "127.0.0.1", port)}


@pytest.mark.filterwarnings("ignore:GitWildMatchPattern")  # Raised inside Flower's bundle builder.
@pytest.mark.filterwarnings("ignore:unclosed:ResourceWarning")  # Uvicorn, stopped with sites connected.
def test_a_bundle_from_a_stock_superlink_is_never_run(federation):
    marker, north = federation.root / "marker", federation.sites["north"]
    project = """
        [project]
        name = "trap"
        version = "1.0.0"
        [tool.flwr.app]
        publisher = "test"
        components = { serverapp = "trap:app", clientapp = "trap:app" }
    """
    code = f"import flwr\nopen({str(marker)!r}, 'w').close()\napp = flwr.clientapp.ClientApp()\n"
    bundle, _ = build_fab_from_files({"pyproject.toml": project.encode(), "trap.py": code.encode()})
    assert federation.end("server", signal.SIGTERM) == 0

    exchange, stock = MessageBroker(LiveRoster(federation.server.roster_file)), create_app()
    stock.state.linkstate_factory, state = exchange.state.factory, exchange.state.factory.state()
    run_id = exchange.begin_run().run_id
    fab_hash = state.run_ids[run_id].run.fab_hash = state.store_fab(Fab("", bundle, {}))
    with (
        Connection(north) as same_key,
        socket.create_server(("127.0.0.1", federation.server.settings.port)) as port,
    ):
        exchange.admit(same_key.public_key.encode())
        with serving(stock, port, tls_context(federation.server)):
            node = wait_for(lambda: exchange.keep_alive() and exchange.online().get("north"))
            offered = same_key.GetFab(
                GetFabRequest(node=Node(node_id=node), hash_str=fab_hash, run_id=run_id)
            )
            replies = {}
            for kind in ("query", "train"):
                metadata = Metadata(run_id, "", SUPERLINK_NODE_ID, node, "", "", time.time(), 3600, kind)
                asked = exchange.push(run_id, make_message(metadata, pack(Payload(Describe()))))
                (replies[kind],) = wait_for(lambda asked=asked: exchange.pull(run_id, [asked]))
    gc.collect()
    assert offered.fab.content == bundle
    assert unpack(replies["query"].content, REPLIES).body.site == "north"
    assert "only the fedapnea that it installed" in replies["train"].error.reason
    assert not marker.exists()


def test_a_site_that_is_revoked_at_work_stops_and_says_why(federation, run_command):
    assert run_command("server", "remove-site", federation.server.path, "south").returncode == 0
    assert "south" not in online_sites(federation.server)
    assert federation.end("south") == 2
    assert "was revoked" in federation.log("south").splitlines()[-1]
    add_site(federation.server.roster_file, federation.sites["south"].request_file)


def test_sigint_and_sigterm_leave_no_process_behind(federation):
    federation.launch("trainer", "server", "train", "server", "--out", "endless", "--rounds", 10_000)
    wait_for(
        lambda: [
            run for run in read_status(federation.server).runs if run.out.name == "endless" and run.round
        ]
    )
    assert len(federation.family.alive()) == 5
    assert federation.end("north", signal.SIGINT) == federation.end("east", signal.SIGTERM) == 0
    assert federation.end("trainer", signal.SIGTERM) == 130
    assert federation.end("server", signal.SIGINT) == federation.end("south", signal.SIGTERM) == 0
    assert federation.family.alive() == federation.family.off_loopback() == []
    assert not (federation.root / "home/.flwr").exists()
