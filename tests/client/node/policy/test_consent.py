import psutil
import pytest

from fedapnea.client.node.policy.watch import PolicyWatch
from fedapnea.shared.protocol.messages import Describe
from tests.client.node.policy.north import NOISE, training


def cached(north):
    return {folder.name for folder in north.folder.cache.iterdir()}


def is_mapped(folder):
    return any(str(folder) in mapped.path for mapped in psutil.Process().memory_maps())


def folders_of(north, *records):
    splits = north.hospital._dataset.splits()
    return {
        night.folder.name for nights in vars(splits).values() for night in nights if night.record in records
    }


@pytest.mark.parametrize("name", ["ANNA MÜLLER ", "a2.edf"])
def test_all_of_a_persons_nights_are_deleted_with_no_server_and_are_not_prepared_again(north, name):
    others = cached(north) - folders_of(north, "a1", "a2")
    north.ask(training(noise=NOISE))
    north.set_policy(f'withdrawn = ["{name}"]')
    PolicyWatch(north.folder).look()
    assert cached(north) == others and len(others) == 4
    assert not north.folder.last_update_file.exists()
    north.restart()
    north.ask(Describe())
    assert cached(north) == others
    assert len(list(north.folder.data.glob("*.edf"))) == 6


def test_a_person_who_withdraws_in_the_middle_of_a_run_is_not_in_the_next_round(north):
    trained_on = north.hospital._dataset.splits().training
    gone = next(night for night in trained_on if not night.record.startswith("a"))
    before = north.ask(training(1)).body.examples
    assert is_mapped(gone.folder)
    north.set_policy(f'withdrawn = ["{gone.subject}"]')
    assert north.ask(training(2)).body.examples == before - len(gone.reference.apnea)
    assert not gone.folder.exists() and not is_mapped(gone.folder)


def test_a_name_that_is_newer_than_the_cache_counts_and_a_slip_is_told(north, caplog):
    others = cached(north) - folders_of(north, "b")
    with (north.folder.data / "subjects.csv").open("a") as table:
        table.write("b,P017\n")
    north.set_policy('withdrawn = ["P017", "P0203"]')
    PolicyWatch(north.folder).look()
    assert cached(north) == others
    assert "'P0203' as withdrawn" in caplog.text and "'P017'" not in caplog.text


def test_the_cache_goes_even_if_the_recordings_went_first(north):
    others = cached(north) - folders_of(north, "b")
    north.folder.data.rename(north.folder.data.with_name("elsewhere").resolve())
    north.set_policy('withdrawn = ["b"]')
    PolicyWatch(north.folder).look()
    assert cached(north) == others
