"""The few weights that a private run adapts, and the noise that sites share."""

from unittest import mock

import numpy as np
import pytest
import torch
from dp_accounting import GaussianDpEvent
from dp_accounting.pld import PLDAccountant
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.client.scoring.private_start import PUBLIC_MODELS, private_defaults, public_starts
from fedapnea.shared.models.detector import Architecture, load_detector
from fedapnea.shared.models.lineage import read_lineage
from fedapnea.shared.models.network import build_network
from fedapnea.shared.privacy.accounting import plan_noise
from fedapnea.shared.privacy.masking import MaskingParameters
from fedapnea.shared.privacy.noise_shares import own_noise_share
from fedapnea.shared.protocol.messages import Noise, Schedule
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.dp_sgd import train_privately
from fedapnea.shared.training.loop import PLAIN_REACH, learning_rate
from fedapnea.shared.training.output_layer import descent_rate, output_mask

CPU = torch.device("cpu")


@given(st.lists(st.integers(1, 60), min_size=3, max_size=50), st.data())
def test_the_sites_that_one_counts_on_add_a_whole_variance_whoever_drops_out(policies, data):
    members = len(policies)
    present = data.draw(st.permutations(range(members)))[: MaskingParameters(members).threshold]
    honest = present[: policies[present[0]]]
    assert sum(own_noise_share(members, policies[site]) ** 2 for site in honest) >= 1 - 1e-9


def test_a_site_shares_noise_only_in_a_secure_sum_and_if_it_trusts_others():
    assert own_noise_share(0, 10) == own_noise_share(4, 1) == 1
    assert own_noise_share(4, 10) == pytest.approx(3**-0.5)


@pytest.mark.parametrize(("members", "dropouts"), [(3, 1), (4, 0), (4, 1), (50, 24)])
def test_the_noise_in_a_secure_sum_keeps_the_default_run_within_epsilon_by_a_second_accountant(
    members, dropouts
):
    job = JobSettings(**private_defaults({"epsilon": 8}, ["ecg"]))
    noise = plan_noise(job, models=2).model_copy(update={"output_only": True})
    network = build_network(Architecture(name="private-linear"))
    schedule = Schedule(round=5, rounds=job.rounds, epochs=1, learning_rate=0.4, seed=0)
    with mock.patch("fedapnea.shared.training.dp_sgd.standard_normal", np.ones):  # One standard deviation.
        train_privately(network, {"a": []}, schedule, noise, CPU, own_noise_share(members, members))
    one_clip = learning_rate(network, schedule) * noise.clip
    in_the_sum = abs(network.logit[1].bias.item()) / one_clip * (members - dropouts) ** 0.5
    accountant = PLDAccountant(value_discretization_interval=1e-2)
    spent = accountant.compose(GaussianDpEvent(in_the_sum), 2 * job.rounds).get_epsilon(job.delta)
    assert (7.3 if dropouts else 6) < spent <= 8


def noisy_change(name, share):
    network = build_network(Architecture(name=name))
    before = torch.nn.utils.parameters_to_vector(network.parameters()).detach().clone()
    noise = Noise(multiplier=2, clip=0.5, sampling_rate=1, job_rounds=1, output_only=name != "context")
    schedule = Schedule(round=1, rounds=2, epochs=1, seed=0, plain_steps=True)
    train_privately(network, {"nobody's labels": []}, schedule, noise, CPU, share)
    return (torch.nn.utils.parameters_to_vector(network.parameters()).detach() - before).numpy(), network


def test_a_share_scales_the_noise():
    assert noisy_change("context", 0.5)[0].std() == pytest.approx(PLAIN_REACH * 2 * 0.5 * 0.5, rel=0.05)


@pytest.mark.parametrize("name", ["private-linear", "scattering", "multitask", "any-bed"])
def test_only_the_output_layer_of_a_trained_model_moves(name):
    change, network = noisy_change(name, 1.0)
    assert np.array_equal(change != 0, output_mask(network))
    assert 10 < np.count_nonzero(change) < 100


def test_few_people_or_much_noise_keep_a_model_near_its_start():
    network = build_network(Architecture(name="private-linear"))

    def rate(epsilon, people):
        job = JobSettings(**private_defaults({"epsilon": epsilon}, ["ecg"]))
        return descent_rate(network, plan_noise(job, models=1), job.rounds, [people] * 4)

    assert 10 * rate(1, 4) < rate(8, 4) < rate(8, 6) < rate(8, 1000) == 1


def test_epsilon_chooses_the_public_models_unless_the_user_has_chosen():
    assert public_starts({"epsilon": 8}, ()) == list(PUBLIC_MODELS.values())
    assert public_starts({"epsilon": 8, "tasks": ("ecg",)}, ()) == [PUBLIC_MODELS["ecg"]]
    assert public_starts({"epsilon": 8}, ("ecg",)) == [PUBLIC_MODELS["bcg"]]
    assert public_starts({"epsilon": 8, "ecg_model": "context"}, ()) == public_starts({}, ()) == []
    chosen = private_defaults({"epsilon": 8, "rounds": 5, "clip": None}, ("ecg",))
    assert (chosen["rounds"], chosen["clip"], chosen["sampling_rate"]) == (5, 0.3, 1)


def test_the_public_models_say_what_they_saw():
    ecg, bcg = (read_lineage(path, load_detector(path)) for path in PUBLIC_MODELS.values())
    assert ecg.datasets == ["hugcdn", "slpdb", "ucddb"]
    assert bcg.simulated
