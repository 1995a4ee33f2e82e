from collections import Counter

import pytest

from fedapnea.client.site import Site
from fedapnea.server.job import run_job
from fedapnea.server.rounds.sampling import draw_sites
from fedapnea.server.rounds.state import Checkpointer
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import InProcessConsortium

pytestmark = pytest.mark.slow

SITES = [f"site-{number:03}" for number in range(100)]


def test_every_site_is_drawn_about_equally_often():
    draws = [draw_sites(SITES, JobSettings(fraction=0.07), number) for number in range(2000)]
    assert {len(set(draw)) for draw in draws} == {7}
    times = Counter(site for draw in draws for site in draw)
    assert len(times) == 100
    assert 95 < min(times.values()) <= max(times.values()) < 185  # 140, within four standard deviations.


@pytest.mark.parametrize(
    ("flags", "count"), [({}, 1), ({"secure_aggregation": True}, 3), ({"strategy": "median"}, 3)]
)
def test_a_small_fraction_leaves_enough_sites_for_the_protections(flags, count):
    assert len(draw_sites(SITES, JobSettings(fraction=0.001, **flags), 1)) == count


def test_only_the_drawn_sites_train(nights):
    sites = [Site(name, [night], [], "cpu") for name, night in zip("abcd", nights, strict=False)]
    checkpointer = Checkpointer()
    run_job(
        InProcessConsortium(*sites),
        JobSettings(tasks=("ecg",), rounds=4, epochs=1, fraction=0.5),
        checkpointer=checkpointer,
    )
    attendance = checkpointer.state.models["ecg"].attendance
    assert [len(present) for present in attendance] == [2] * 4
    assert len(set(map(tuple, attendance))) > 1
