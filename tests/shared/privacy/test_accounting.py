"""Our epsilon, which is Opacus's, against Google's dp-accounting."""

import dp_accounting
import pytest
from dp_accounting.pld import PLDAccountant
from dp_accounting.rdp import RdpAccountant

from fedapnea.shared.privacy.accounting import Rounds, epsilon_of, plan_noise
from fedapnea.shared.protocol.settings import JobSettings


def second_opinion(accountant, history, delta):
    for rate, multiplier, number in history:
        noisy_sum = dp_accounting.GaussianDpEvent(multiplier)
        accountant.compose(dp_accounting.PoissonSampledDpEvent(rate, noisy_sum), number)
    return accountant.get_epsilon(delta)


@pytest.mark.parametrize(
    "history",
    [
        [Rounds(0.25, 2.0, 100)],
        [Rounds(0.25, 15.0, 200)],
        [Rounds(1.0, 5.0, 30)],
        [Rounds(0.01, 1.1, 10_000)],
        [Rounds(0.25, 3.0, 100), Rounds(0.5, 8.0, 60)],
    ],
)
def test_epsilon_agrees_with_a_second_library_and_is_not_under_its_tight_bound(history):
    ours = epsilon_of(history, 1e-5)
    assert ours == pytest.approx(second_opinion(RdpAccountant(), history, 1e-5), rel=0.01)
    tight = second_opinion(PLDAccountant(value_discretization_interval=1e-3), history, 1e-5)
    assert tight <= ours <= 1.15 * tight


@pytest.mark.parametrize(
    "flags",
    [
        {"epsilon": 8},
        {"epsilon": 0.1, "delta": 1e-10, "rounds": 10_000, "sampling_rate": 1},
        {"epsilon": 1000, "delta": 0.01, "rounds": 1, "sampling_rate": 0.01},
    ],
)
def test_the_noise_of_two_models_spends_the_one_budget_and_no_more(flags):
    job = JobSettings(**flags)
    noise = plan_noise(job, models=2)
    spent = epsilon_of([Rounds(job.sampling_rate, noise.multiplier, 2 * job.rounds)], job.delta)
    assert 0.995 * job.epsilon < spent <= job.epsilon
    assert noise.multiplier > plan_noise(job, models=1).multiplier
