"""Sites that fail, stall, lie or come late, behind a real server."""

import threading
from contextlib import ExitStack

import numpy as np
import pytest

from fedapnea.server.rounds.consortium import SiteError
from fedapnea.server.rounds.quorum import Quorum, QuorumConsortium
from fedapnea.shared.protocol.messages import ModelSaved, Payload, Update
from tests.consortium import audit_log
from tests.server.stage import ROUND, WEIGHTS, Stage, update

pytestmark = pytest.mark.slow


@pytest.fixture
def stage(tmp_path):
    with ExitStack() as stack:
        yield Stage(tmp_path, stack)


def crash():
    raise FileNotFoundError("/data/patient-smith.edf")


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda: update(WEIGHTS | {"layer": WEIGHTS["layer"] * np.nan}), "not numbers"),
        (lambda: update(WEIGHTS | {"layer": WEIGHTS["layer"].T}), "another model"),
        (lambda: update(WEIGHTS | {"layer": WEIGHTS["layer"].astype(np.int8)}), "another model"),
        (lambda: update(examples=10**6), "impossible count"),
        (lambda: update(examples=-1), "breaks the schema"),
        (lambda: Payload(ModelSaved()), "another question"),
        (crash, "FileNotFoundError: the site's own log has the details"),
    ],
)
def test_a_bad_update_is_rejected_and_logged_and_its_site_is_asked_again(stage, fault, words):
    _, south = stage.start("north"), stage.start("south")
    consortium, south.train = stage.consortium(minimum=1), fault
    assert list(consortium.ask(ROUND, ["north", "south"], Update)) == ["north"]
    (told,) = stage.told
    assert "south" in told and words in told and "smith" not in told
    south.train = update
    replies = consortium.ask(ROUND, ["north", "south"], Update)
    assert stage.told[1:] == ["south is back."]
    assert all(np.array_equal(replies["south"].weights[name], array) for name, array in WEIGHTS.items())
    assert len(stage.broker.state.factory.state().object_store) == 0


def test_a_stalled_site_is_dropped_at_the_deadline_and_its_late_update_is_not_used(stage):
    _, south = stage.start("north"), stage.start("south")
    released = threading.Event()
    stage.stack.callback(released.set)
    south.train = lambda: released.wait() and update(examples=1)
    assert list(stage.consortium(1, deadline_s=2).ask(ROUND, ["north", "south"], Update)) == ["north"]
    assert any("No answer within 2 s from south" in told for told in stage.told)
    south.train = update
    released.set()
    assert stage.consortium(2).ask(ROUND, ["north", "south"], Update)["south"].body.examples == 60


def test_below_the_minimum_a_run_says_for_whom_it_waits_and_goes_on_or_gives_up(stage):
    stage.start("north")
    with pytest.raises(SiteError, match="Gave up on south after 0.3 s"):  # noqa: RUF043
        stage.consortium(2, wait_s=0.3).describe_sites()
    assert stage.told[-1] == "Fewer than 2 sites can answer. Waiting for south."
    latecomer = threading.Timer(0.5, stage.start, ["south"])
    latecomer.start()
    assert list(stage.consortium(2).describe_sites()) == ["north", "south"]
    latecomer.join()


def test_a_round_whose_site_was_revoked_waits_for_a_newcomer_who_is_enrolled(stage):
    quorum = Quorum(["gone"], 1, 120, stage.told.append, gather_s=0, enrolled=lambda: ["north"])
    consortium, members = QuorumConsortium(stage.grid, quorum, 120), {}
    consortium.substitutes = lambda: members.update(consortium.greet_newcomers(members)) or list(members)
    (latecomer := threading.Timer(0.5, stage.start, ["north"])).start()
    assert list(consortium.ask(ROUND, ["gone"], Update)) == ["north"]
    latecomer.join()


def test_a_site_cannot_claim_the_name_of_another(stage):
    _, south = stage.start("north"), stage.start("south")
    south.name = "north"
    assert list(stage.consortium(1).describe_sites()) == ["north"]
    assert "south calls itself 'north'" in stage.told[0]


def test_nothing_leaves_a_site_that_cannot_write_its_audit_log(stage, monkeypatch):
    stage.start("north")
    consortium = stage.consortium(1, wait_s=0)
    consortium.ask(ROUND, ["north"], Update)
    before = audit_log(stage.sites["north"])
    assert [(entry["event"], entry["body"]["kind"]) for entry in before[2:]] == [
        ("asked", "train"),
        ("sent", "update"),
    ]

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(SiteError):
        consortium.ask(ROUND, ["north"], Update)
    assert "cannot write its audit log" in stage.told[0]
    assert audit_log(stage.sites["north"]) == before
