import multiprocessing
import os
import signal
from pathlib import Path

import psutil
import pytest

from fedapnea.client.io.batch import map_nights, picture_names
from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.core.recording import Entry


def entries(*names):
    return [Entry(name, Path(name), name, "set") for name in names]


def work(entry):
    if entry.record.startswith("bad"):
        raise InputError(f"{entry.record} is bad.")
    return entry.record, os.getpid()


@pytest.mark.parametrize("workers", [1, 2])
def test_results_keep_their_order_and_a_bad_night_stops_only_itself(workers):
    errors = []
    names, pids = zip(*map_nights(work, entries("c", "bad", "a", "b"), errors, workers=workers), strict=True)
    assert (names, errors) == (("c", "a", "b"), ["bad is bad."])
    assert (os.getpid() in pids) == (workers == 1)
    with pytest.raises(InputError, match=r"bad1 is bad\.\nbad2 is bad\."):
        list(map_nights(work, entries("bad1", "bad2"), [], workers=workers))


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_two_nights_run_at_once_by_default():
    meeting = multiprocessing.get_context("fork").Barrier(2)
    assert set(map_nights(lambda _: meeting.wait(30), entries("a", "b"), [], workers=None)) == {0, 1}


def test_a_killed_worker_is_an_error_with_advice():
    with pytest.raises(FedapneaError, match="--workers 1"):
        list(map_nights(lambda _: os.kill(os.getpid(), signal.SIGKILL), entries("a", "b"), [], workers=2))


def test_workers_end_when_their_parent_is_killed():
    context = multiprocessing.get_context("fork")
    started = context.SimpleQueue()

    def hang(_):
        started.put(os.getpid())
        signal.pause()

    parent = context.Process(target=lambda: list(map_nights(hang, entries("a", "b"), [], workers=2)))
    parent.start()
    workers = [psutil.Process(started.get()) for _ in range(2)]
    parent.kill()
    parent.join()
    for _ in range(600):
        _, alive = psutil.wait_procs(workers, timeout=0.05)
        if not (workers := [each for each in alive if not is_zombie(each)]):
            break
    assert not workers


def is_zombie(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_pictures_stay_in_their_folder_and_never_share_a_name():
    names = picture_names(entries("../x", "a.1", "A.1", "b/n", "b_n")).values()
    assert list(names) == [f"pictures/{stem}.png" for stem in (".._x", "a.1", "A.1_", "b_n", "b_n_")]
