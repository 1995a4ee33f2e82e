import dp_accounting
import numpy as np
import pytest
from dp_accounting.rdp import RdpAccountant

from fedapnea.client.node.policy import spending
from fedapnea.shared.core.errors import InputError, PolicyError
from fedapnea.shared.privacy.accounting import plan_noise
from fedapnea.shared.protocol.messages import Describe
from fedapnea.shared.protocol.settings import JobSettings
from tests.client.node.policy.north import NOISE, training


def cost_of(rounds):
    """By another library than the site's."""
    step = dp_accounting.PoissonSampledDpEvent(
        NOISE.sampling_rate, dp_accounting.GaussianDpEvent(NOISE.multiplier)
    )
    return RdpAccountant().compose(step, rounds).get_epsilon(1e-5)


def test_the_budget_adds_up_over_runs_and_restarts_even_if_the_server_understates_its_rounds(north):
    north.set_policy(f"max_epsilon = {(cost_of(3) + cost_of(4)) / 2}")
    north.ask(training(1, noise=NOISE), "first")
    north.ask(training(2, noise=NOISE), "first")
    north.restart()
    north.ask(training(1, noise=NOISE), "second")
    assert north.ledger.epsilon(1e-5) == pytest.approx(cost_of(3), rel=0.01)
    before = north.ledger
    for run in ("first", "second", "third"):
        with pytest.raises(PolicyError, match="over its max_epsilon"):
            north.ask(training(3, noise=NOISE), run)
    assert north.ledger == before


def test_a_run_may_spend_the_whole_cap_and_be_resumed_and_the_next_is_refused_at_the_start(north):
    north.set_policy("max_epsilon = 2")
    job = JobSettings(tasks=("ecg",), epsilon=2, rounds=2)
    for number in (1, 2):
        north.ask(Describe(job=job))
        north.ask(training(number, noise=plan_noise(job, models=1)))
    with pytest.raises(PolicyError, match=r"from 2\.00 to"):
        north.ask(Describe(job=job), "second")


def test_a_round_that_is_asked_again_after_a_restart_gets_the_same_answer_for_free(north):
    first = north.ask(training(noise=NOISE))
    north.restart()
    again = north.ask(training(noise=NOISE))
    assert all(np.array_equal(first.weights[name], again.weights[name]) for name in first.weights)
    assert [charge.rounds for charge in north.ledger.charges] == [1]
    north.folder.last_update_file.write_bytes(b"damaged")
    north.ask(training(noise=NOISE))
    assert [charge.rounds for charge in north.ledger.charges] == [2]


def test_an_update_that_is_not_in_the_ledger_does_not_leave_and_is_not_free_later(north, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(spending, "write_document", full_disk)
        north.ask(training(noise=NOISE))
    north.ask(training(noise=NOISE))
    assert [charge.rounds for charge in north.ledger.charges] == [1]


@pytest.mark.parametrize(
    ("content", "words"), [('{"format": 1, "char', "Restore it"), ('{"format": 2}', "newer fedapnea")]
)
def test_a_ledger_that_cannot_be_read_is_not_taken_for_an_empty_one(north, content, words):
    north.folder.ledger_file.write_text(content)
    with pytest.raises(InputError, match=words):
        north.ask(training(noise=NOISE))
    assert north.folder.ledger_file.read_text() == content
