"""The noise that a real site adds to a secure sum follows its own policy, whatever the server says."""

from dataclasses import replace

import numpy as np
import pytest

from fedapnea.client.node.dataset import SiteDataset
from fedapnea.shared.privacy.masking import MaskingParameters
from fedapnea.shared.privacy.sums import to_vector
from fedapnea.shared.protocol.messages import Describe, Payload
from fedapnea.shared.training.loop import PLAIN_REACH
from tests.client.node.policy.north import NOISE, WEIGHTS, training

LOUD = NOISE.model_copy(update={"multiplier": 1000.0, "sampling_rate": 1.0})
"""Beside this, a gradient is nothing."""
FAINT = LOUD.model_copy(update={"multiplier": 0.01})


def contribution(north, members, number=1, noise=LOUD):
    """Return what the site adds to the sum, in clips. With no members it is asked in the open."""
    question = training(number, noise=noise)
    question = question.model_copy(
        update={"schedule": question.schedule.model_copy(update={"plain_steps": True})}
    )
    request = Payload(question, WEIGHTS, run="first")
    reply = north.hospital.answer(replace(request, masked=bool(members), members=members))
    size = sum(array.size for array in WEIGHTS.values())
    return to_vector(reply, WEIGHTS)[-size:] / (PLAIN_REACH * noise.clip)


def variance(added):
    """As a share of what the accountant assumes. Buffers get no noise."""
    return np.mean(added[added != 0] ** 2) / LOUD.multiplier**2


def test_a_site_counts_on_no_more_others_than_its_policy_says_nor_than_are_sure_to_stay(north):
    cases = [(1, 50, 1), (2, 50, 25 / 26), (2, 5, 2 / 3), (3, 5, 1 / 3), (50, 5, 1 / 3), (50, 0, 1)]
    for number, (honest_sites, members, share) in enumerate(cases, 1):
        north.set_policy(f"honest_sites = {honest_sites}")
        assert variance(contribution(north, members, number)) == pytest.approx(share, rel=0.06)


def test_the_fewest_sites_that_can_be_unmasked_add_all_the_noise_though_one_has_nobody_left(north):
    north.set_policy("honest_sites = 5")
    assert MaskingParameters(5).threshold == 3
    total = contribution(north, 5, 1) + contribution(north, 5, 2)
    trained_on = [night.record for night in SiteDataset(north.folder).splits().training]
    north.set_policy("honest_sites = 5", f"withdrawn = {trained_on}")
    assert north.ask(Describe()).body.scored_people == 0
    assert variance(total + contribution(north, 5, 3)) == pytest.approx(1, rel=0.06)


@pytest.mark.parametrize("honest_sites", [1, 3])
def test_a_secure_round_that_is_asked_again_gets_new_noise_for_free(north, honest_sites):
    north.set_policy(f"honest_sites = {honest_sites}")
    first = contribution(north, 5)
    north.restart()
    again = contribution(north, 5)
    assert variance(again) == pytest.approx(variance(first), rel=0.1)
    assert abs(np.corrcoef(first, again)[0, 1]) < 0.06
    assert [charge.rounds for charge in north.ledger.charges] == [1]
    assert abs(np.corrcoef(first, contribution(north, 0))[0, 1]) < 0.06  # Nor is it repeated in the open.


def test_what_is_free_holds_no_gradient(north):
    paid, free = (contribution(north, 5, noise=FAINT) for _ in range(2))
    assert np.abs(free).max() < 7 * FAINT.multiplier < np.abs(paid).max()
