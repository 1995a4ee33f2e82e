"""A real site's people, recordings and answers, without a network."""

import json
import os
import shutil
import time
from dataclasses import dataclass

import pytest
from flwr.app import Context, Metadata, RecordDict
from flwr.app.message import make_message
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.client.app import make_client_app
from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.node.roles import Roles, assign_roles
from fedapnea.client.node.site_folder import open_site
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models.detector import Architecture, Calibration
from fedapnea.shared.protocol.messages import ModelSaved, Payload, SaveModel, TrainingData
from fedapnea.shared.protocol.serialization import pack
from fedapnea.shared.protocol.settings import JobSettings
from tests.consortium import new_server, new_site

SHARES = {"test": 0.2, "validation": 0.1}


@dataclass
class Listed:
    record: str
    subject: str
    is_scored: bool = True
    is_paired: bool = True
    file_stem: str | None = None


def people(numbers, **kind):
    return [Listed(f"night{number}", f"person{number}", **kind) for number in numbers]


@given(st.lists(st.sets(st.integers(0, 40)), max_size=6))
def test_nobody_changes_sides_as_people_come_and_go(days):
    known = Roles()
    for present in days:
        earlier, known = known, assign_roles(known, people(present), SHARES)
        assert earlier.subjects.items() <= known.subjects.items()


def test_a_held_out_night_stays_held_out_when_its_bed_file_arrives():
    known = Roles(subjects={"n1_ECG": "test"}, records={"n1_ECG": "test"})
    assert assign_roles(known, [Listed("n1", "n1", file_stem="n1_ECG")], SHARES).records["n1"] == "test"


def test_the_shares_are_kept_when_people_come_one_by_one():
    known = Roles()
    for count in range(1, 51):
        known = assign_roles(known, people(range(count)), SHARES)
    roles = list(known.subjects.values())
    assert (roles.count("test"), roles.count("validation"), roles.count("train")) == (10, 5, 35)


@pytest.mark.parametrize(
    ("count", "expected"), [(2, (0, 0, 2)), (3, (0, 0, 3)), (4, (1, 0, 3)), (8, (3, 0, 5)), (14, (3, 3, 8))]
)
def test_a_role_gets_a_countable_group_where_the_site_can_spare_one(count, expected):
    roles = list(assign_roles(Roles(), people(range(count)), SHARES, group=3).subjects.values())
    assert tuple(map(roles.count, ("test", "validation", "train"))) == expected


def test_a_few_scored_people_among_many_are_on_both_sides():
    roles = assign_roles(Roles(), people(range(3)) + people(range(3, 60), is_scored=False), SHARES).records
    assert sorted(roles[f"night{number}"] for number in range(3)) == ["test", "train", "train"]


def test_two_records_that_turn_out_to_be_one_person_cannot_test_what_one_of_them_trained():
    known = Roles(records={"first": "test", "second": "train"})
    merged = assign_roles(known, [Listed("first", "both"), Listed("second", "both")], SHARES)
    assert merged.records == {"first": "train", "second": "train"}


@pytest.fixture
def site(tmp_path, cohort):
    (tmp_path / "data").mkdir()
    for name, file in zip("ab", sorted(cohort.glob("*.edf")), strict=False):
        shutil.copy(file, tmp_path / f"data/{name}.edf")
    return new_site(tmp_path / "north", new_server(tmp_path / "server"), data=tmp_path / "data")


def test_only_a_changed_recording_is_prepared_again_and_its_old_form_is_deleted(site, cohort):
    library = SiteDataset(site)
    a, b = library.splits().training
    made = (a.folder / "heart.npy").stat().st_mtime_ns
    shutil.copy(sorted(cohort.glob("*.edf"))[2], site.data / "b.edf")
    assert library.splits().training == [a, b]  # Not in the middle of a run.
    same, changed = library.splits(refresh=True).training
    assert (same.folder / "heart.npy").stat().st_mtime_ns == made
    assert set(a.folder.parent.iterdir()) == {a.folder, changed.folder} != {a.folder, b.folder}


def test_a_file_name_that_is_not_utf8_keeps_its_role(site):
    (site.data / "a.edf").rename(site.data / os.fsdecode(b"m\xfcller.edf"))
    first, second = ([night.record for night in SiteDataset(site).splits().training] for _ in range(2))
    assert len(first) == 2 and first == second


def test_a_full_disk_is_not_taken_for_bad_recordings(site, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("os.fsync", full_disk)
        SiteDataset(site).splits()
    assert len(SiteDataset(site).splits().training) == 2


@pytest.mark.parametrize(
    ("line", "words"),
    [("test_shares = 0.3", "'test_shares', which is not known"), ('proxy = "x"', "wrong in proxy")],
)
def test_a_mistake_in_site_toml_is_named(site, line, words):
    with (site.path / "site.toml").open("a") as file:
        file.write(f"{line}\n")
    with pytest.raises(InputError, match=rf"site\.toml .*{words}"):
        open_site(site.path)


KEEP = SaveModel(
    run="first",
    architecture=Architecture(name="context"),
    calibration=Calibration(),
    training_data=TrainingData(sites=1, people=1, simulated=True),
    settings=JobSettings(),
)


def ask(body_change=None, **field_change):
    """Return the app's reply to a changed request, and what of it reached the site."""
    reached = []

    class Listener:
        def answer(self, request):
            reached.append(request.body)
            return Payload(ModelSaved())

    content = pack(Payload(KEEP))
    content["parcel"]["body"] = json.dumps(KEEP.model_dump(mode="json") | (body_change or {}))
    content["parcel"].update(field_change)
    message = make_message(Metadata(1, "id", 1, 2, "", "", time.time(), 60, "query"), content)
    return make_client_app(lambda *_: Listener())(message, Context(1, 2, {}, RecordDict(), {})), reached


@pytest.mark.parametrize(
    "change",
    [
        {"run": "../../elsewhere"},
        {"run": "first\n"},
        {"architecture": {"name": "os:system"}},
        {"settings": {"strategy": "/tmp/strategy.py"}},
        {"data": "/etc"},
        {"kind": "execute"},
    ],
)
def test_a_server_can_name_no_path_and_no_code(change):
    assert ask()[1] == [KEEP]
    reply, reached = ask(change)
    assert reply.has_error() and not reached


def test_a_server_of_another_version_is_told_so():
    reply, reached = ask(version="99.0.0")
    assert "'99.0.0', which is incompatible" in reply.error.reason and not reached
