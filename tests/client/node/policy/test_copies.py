"""One night under two names, also in two formats, is one person."""

import shutil

import pytest

import fedapnea
from fedapnea.client.node.check import check_site
from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.node.policy.watch import PolicyWatch
from fedapnea.client.node.site_folder import open_site
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.simulation.synthetic import synth
from tests.consortium import new_server, new_site


def roles(north):
    splits = SiteDataset(open_site(north.folder.path)).splits()
    return {night.record: role for role, nights in vars(splits).items() for night in nights}


def held_out(north):
    return next(record for record, role in roles(north).items() if role == "test")


def test_a_copy_is_not_used_beside_its_original_and_check_counts_the_people(north):
    before, record = roles(north), held_out(north)
    shutil.copy(north.folder.data / f"{record}.edf", north.folder.data / f"{record} (1).edf")
    assert roles(north) == before
    details = {own.check: own.detail for own in check_site(north.folder)}
    assert "7 recordings of 5 people" in details["data"] and f"{record} (1)" in details["copies"]


def test_a_held_out_night_that_is_renamed_stays_held_out(north):
    record = held_out(north)
    (north.folder.data / f"{record}.edf").rename(north.folder.data / "z.edf")
    assert roles(north)["z"] == "test"


@pytest.mark.parametrize("file", ["is there", "was deleted", "was never prepared"])
def test_withdrawing_a_person_takes_the_copy_out_too(north, file):
    shutil.copy(north.folder.data / "b.edf", north.folder.data / "export.edf")
    if file == "was deleted":
        (north.folder.data / "b.edf").unlink()
    if file == "was never prepared":
        north.folder.known_nights_file.unlink()
    north.set_policy('withdrawn = ["b"]')
    assert sorted(roles(north)) == ["a1", "a2", *"cde"]
    assert len(list(north.folder.cache.iterdir())) == 5


def test_a_running_site_deletes_the_prepared_copy_at_once(north):
    shutil.copy(north.folder.data / "b.edf", north.folder.data / "export.edf")
    roles(north)
    north.set_policy('withdrawn = ["b"]')
    PolicyWatch(north.folder).look()
    assert len(list(north.folder.cache.iterdir())) == 5


@pytest.mark.slow
def test_an_ecg_and_its_beat_times_are_one_person(tmp_path):
    synth(data := tmp_path / "data", subjects=1, minutes=25, bed="piezo-film", ecg_fs=100)
    (edf,) = data.glob("*.edf")
    beats = find_heartbeats(fedapnea.read(edf)).times_s
    (data / "export.csv").write_text("\n".join(["beat_time_s", *(f"{time:.3f}" for time in beats)]))
    site = new_site(tmp_path / "north", new_server(tmp_path / "server"), data=data)
    nights = SiteDataset(site).splits().nights
    assert {night.subject for night in nights} == {edf.stem}
