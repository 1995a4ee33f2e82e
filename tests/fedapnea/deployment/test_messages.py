"""A run in which a site drops out, and all that the sites send in it."""

import hashlib
import json
import shutil
import signal
from collections import Counter

import pytest
from flwr.common.serde import message_to_proto

from fedapnea.server.runs.run_folder import open_run
from fedapnea.server.runs.trainer import train
from fedapnea.server.transport.grid import AdminGrid
from fedapnea.shared.models.detector import load_detector
from fedapnea.shared.protocol.messages import REPLIES
from fedapnea.shared.protocol.serialization import pack, unpack
from tests.consortium import audit_log, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recorded_run(hospitals):
    """A run that goes on without east for a round, after north got a new night. Every reply is kept."""
    hospitals.start()
    north, heard = hospitals.sites["north"], []
    held_out = wait_for(lambda: list(north.private.glob("people.json")))[0].read_text()
    shutil.copy(hospitals.root / "data/east/patient30.edf", north.data / "patient-new.edf")
    pull = AdminGrid.pull_messages

    def record(grid, message_ids):
        replies = pull(grid, message_ids)
        heard.extend(replies)
        return replies

    def interfere(stage, done, total):
        if "ECG" in stage and done == 1:
            hospitals.end("east", signal.SIGKILL)
        if "ECG" in stage and done == 2:
            hospitals.start()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(AdminGrid, "pull_messages", record)
        flags = {"rounds": 3, "epochs": 0.5, "min_sites": 1, "wait": 120}
        results = train(
            open_run(hospitals.server, hospitals.root / "recorded", flags, resume=False, force=False),
            interfere,
        )
    return results, heard, json.loads(held_out)


def test_a_site_that_dies_is_left_out_of_a_round_and_rejoins(recorded_run):
    results, _, _ = recorded_run
    assert results.tasks["ecg"].attendance == [["east", "north"], ["north"], ["east", "north"]]
    assert "offline" in results.incidents[0].text
    assert results.incidents[-1].text == "east is back."


def test_a_running_site_picks_up_a_new_night_and_holds_out_the_same_people(hospitals, recorded_run):
    results, _, before = recorded_run
    after = json.loads((hospitals.sites["north"].private / "people.json").read_text())
    assert after["records"] == before["records"] | {"patient-new": "train"}
    assert results.sites["north"].scored_people == list(after["records"].values()).count("train") == 3


def test_no_message_holds_a_signal_a_row_for_a_person_or_a_name(hospitals, recorded_run):
    _, heard, _ = recorded_run
    models = [load_detector(file).weights for file in (hospitals.root / "recorded/models").iterdir()]
    shapes = [{}, *({name: array.shape for name, array in model.items()} for model in models)]
    numbers = {}
    for message in heard:
        sent = message_to_proto(message).SerializeToString()
        assert b"patient" not in sent and str(hospitals.root).encode() not in sent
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
        "EvaluationCounts",
        "ModelSaved",
        "HeldOutCounts",
    }
    assert all(len(counts) == 1 for counts in numbers.values())


def test_the_audit_logs_hold_the_hash_of_everything_that_the_server_received(hospitals, recorded_run):
    results, heard, _ = recorded_run
    logged = [
        {name: part["sha256"] for name, part in entry["parts"].items()}
        for site in hospitals.sites.values()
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
