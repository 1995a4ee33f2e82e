from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from fedapnea.client.labels import targets
from fedapnea.client.site import Site
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import Payload, Schedule, TaskConfig, Train
from fedapnea.shared.samplers.crops import CropSampler
from fedapnea.shared.samplers.examples import LabelledNight
from fedapnea.shared.samplers.windows import WindowSampler
from fedapnea.shared.training.batches import to_device
from fedapnea.shared.training.calibration import add_counts, calibrate, count_minutes
from fedapnea.shared.training.device import choose_device
from fedapnea.shared.training.loop import examples_of_round, train_round
from fedapnea.shared.training.optimizers import AdamW


def clock_night(minutes, labelled_minutes=None):
    """A night whose one channel is the time, and whose labels are the numbers of their minutes."""
    numbers = np.arange(minutes if labelled_minutes is None else labelled_minutes, dtype=float)
    clock = (np.arange(minutes * 120) / 2).astype(np.float32)[None]
    return LabelledNight(clock, 60 * numbers + 30, numbers, np.ones(len(numbers)), reach_s=30)


@given(st.integers(1, 40), st.integers(1, 5), st.lists(st.integers(1, 30), min_size=1, max_size=4))
def test_however_the_epochs_fall_into_rounds_each_example_is_seen_once_an_epoch(rounds, epochs, lengths):
    nights = [clock_night(minutes) for minutes in lengths]
    schedules = [
        Schedule(round=n, rounds=rounds, epochs=epochs / rounds, seed=3) for n in range(1, rounds + 1)
    ]
    seen = Counter(
        example for step in schedules for example in examples_of_round(WindowSampler(2, 30), nights, step)
    )
    assert len(seen) == sum(lengths)
    assert set(seen.values()) == {epochs}


@given(st.integers(0, 1000))
def test_a_stretched_crop_keeps_each_label_on_its_own_minute(seed):
    sampler, nights, rng = (
        CropSampler(2, crop_s=600, stretch=1.5),
        [clock_night(50, 30)],
        np.random.default_rng(seed),
    )
    batch = sampler.batch(nights, sampler.examples(nights, rng), rng)
    minute = to_device(batch, torch.device("cpu"))[0].numpy()[:, 0, 5::10] / 60
    at_the_seam = (
        np.take_along_axis(np.diff(batch.inputs[:, 0]), batch.positions[:, 5::10].astype(int), 1) < 0
    )
    clear = (np.abs(minute - minute.round()) > 1e-3) & ~at_the_seam
    assert np.array_equal(batch.weights[clear] > 0, minute[clear] < 30)
    assert np.array_equal(batch.targets[clear & (minute < 30)], np.floor(minute[clear & (minute < 30)]))


def test_one_pass_of_crops_covers_a_night_once():
    sampler, nights, rng = CropSampler(2, crop_s=600, stretch=1), [clock_night(50)], np.random.default_rng(0)
    steps = np.bincount(sampler.batch(nights, sampler.examples(nights, rng), rng).targets.astype(int).ravel())
    assert len(steps) == 50
    assert np.abs(steps - 12).max() <= 1


def test_the_proximal_term_holds_a_site_near_the_rounds_start(nights):
    data = [targets.from_reference(night, MODELS["context"]).labelled for night in nights[:4]]

    def drift(mu):
        network = build_network(Architecture(name="context"))
        start = network.export_weights()
        train_round(
            network, data, Schedule(round=1, rounds=2, epochs=24, proximal_mu=mu, seed=0), torch.device("cpu")
        )
        return sum(np.square(array - start[name]).sum() for name, array in network.export_weights().items())

    assert drift(10) < drift(0) / 4


@pytest.mark.parametrize(
    ("cuda", "mps", "chosen"), [(True, True, "cuda"), (False, True, "mps"), (False, False, "cpu")]
)
def test_auto_prefers_cuda_then_mps(monkeypatch, cuda, mps, chosen):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert choose_device("auto").type == chosen
    if not cuda:
        with pytest.raises(InputError, match="cuda is not available"):
            choose_device("cuda")


def test_calibration_from_the_sites_summed_counts_undoes_a_known_distortion():
    rng = np.random.default_rng(0)

    def site(people):
        truth = rng.normal(-0.5, 2, 50_000)
        return count_minutes(2 * truth + 1, rng.random(len(truth)) < expit(truth), people)

    fitted = calibrate(add_counts([site(50), site(50)]), add_counts([site(100), site(100)]))
    assert (fitted.offset, fitted.slope) == pytest.approx((1, 0.5), abs=0.03)


def test_our_adamw_moves_the_weights_exactly_as_pytorchs_class_does():
    ours, theirs = ([torch.ones(3, requires_grad=True) for _ in range(2)] for _ in range(2))
    own, library = AdamW(ours, 0.1), torch.optim.AdamW(theirs, 0.01, (0.9, 0.99), weight_decay=0.1)
    for step in range(4):
        for always, sometimes in (ours, theirs):
            always.grad = torch.tensor([1.0, -2.0, step])
            sometimes.grad = always.grad * 3 if step % 2 else None
        own.step(0.01)
        library.step()
    assert torch.equal(torch.cat(ours), torch.cat(theirs))


def test_a_site_answers_alike_whatever_its_network_was_used_for_before(nights):
    architecture = Architecture(name="multitask")

    def train(own, seed):
        schedule = Schedule(round=1, rounds=1, epochs=1, seed=seed)
        question = Train(task_config=TaskConfig(architecture=architecture), schedule=schedule)
        weights = build_network(architecture, seed=seed).export_weights()
        return Site("north", own, [], "cpu").answer(Payload(question, weights)).weights

    first, _, again = train(nights[:2], 0), train(nights[2:4], 1), train(nights[:2], 0)
    np.testing.assert_equal(first, again)
