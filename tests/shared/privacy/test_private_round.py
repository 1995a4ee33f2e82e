"""The mechanism is the one that the accountant assumes."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fedapnea.client.labels.targets import from_reference
from fedapnea.client.site import Site
from fedapnea.server.job import run_job, student_architecture
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import Architecture, Calibration
from fedapnea.shared.models.network import build_network
from fedapnea.shared.privacy.accounting import Rounds, epsilon_of
from fedapnea.shared.privacy.randomness import poisson_sample, standard_normal
from fedapnea.shared.protocol.messages import Noise, Payload, Schedule, TaskConfig, Train
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training import dp_sgd
from fedapnea.shared.training.dp_sgd import clipped_sum, train_privately
from fedapnea.shared.training.loop import PLAIN_REACH
from fedapnea.simulation.arms.training import InProcessConsortium

CPU = torch.device("cpu")
ECG = Architecture(name="context")
SCHEDULE = Schedule(round=1, rounds=1, epochs=1, plain_steps=True, seed=0)
NOISE = Noise(multiplier=2.0, clip=0.1, sampling_rate=0.5, job_rounds=1)


@pytest.fixture(scope="module")
def labelled(nights):
    return [from_reference(night, ECG.entry).labelled for night in nights[:6]]


def flat(network):
    return torch.nn.utils.parameters_to_vector(network.parameters()).detach().numpy().astype(float)


@settings(max_examples=15)
@given(
    owners=st.lists(st.sampled_from("abc"), min_size=1, max_size=6),
    clip=st.sampled_from([1e-3, 0.1, 100.0]),
    gain=st.sampled_from([1.0, 1e4, np.nan]),
    seed=st.integers(0, 99),
)
def test_removing_a_person_with_all_their_nights_changes_the_sum_by_at_most_the_clip(
    labelled, owners, clip, gain, seed
):
    people = {
        name: [n for n, owner in zip(labelled, owners, strict=False) if owner == name] for name in "abc"
    }
    gone = owners[0]
    people[gone] = [replace(night, weight=night.weight * gain) for night in people[gone]]
    rest = {name: own for name, own in people.items() if name != gone}
    network, schedule = build_network(ECG, seed=seed), SCHEDULE.model_copy(update={"seed": seed})
    both = [clipped_sum(network, group, schedule, clip, CPU) for group in (people, rest)]
    change = np.linalg.norm(both[0] - both[1])
    assert change <= clip * (1 + 1e-9)
    if gain == 1e4:
        assert change == pytest.approx(clip)


def test_what_a_network_notes_of_a_person_in_a_buffer_is_forgotten(labelled):
    network, seen = build_network(ECG), []
    network.register_buffer("largest", torch.zeros(()))

    def note(own, inputs):
        seen.append(own.largest.item())
        own.largest = inputs[0].max()

    network.register_forward_pre_hook(note)
    clipped_sum(network, {"a": labelled[:1], "b": labelled[1:2]}, SCHEDULE, 1.0, CPU)
    assert seen == [0, 0] and network.largest == 0


def test_the_noise_has_the_stated_size_and_no_seed_repeats_it():
    def noise_added():
        np.random.seed(0)  # noqa: NPY002
        torch.manual_seed(0)
        network = build_network(ECG)
        before = flat(network)
        train_privately(network, {"a": [], "b": []}, SCHEDULE, NOISE, CPU)
        return (before - flat(network)) / PLAIN_REACH * (NOISE.sampling_rate * 2)

    first, second = noise_added(), noise_added()
    assert first.std() == pytest.approx(NOISE.multiplier * NOISE.clip, rel=0.05)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.06


def test_the_draws_are_normal_and_the_sample_is_poisson():
    assert stats.kstest(standard_normal(100_000), "norm").pvalue > 1e-9
    sizes = np.array([poisson_sample(40, 0.25).sum() for _ in range(5000)])
    assert sizes.mean() == pytest.approx(10, abs=0.3)
    assert sizes.var() == pytest.approx(7.5, rel=0.15)  # A sample of fixed size would have none.


def test_a_site_draws_people_and_not_nights(nights, monkeypatch):
    drawn = []

    def watch(network, people, *rest):
        drawn.append({person: len(own) for person, own in people.items()})
        return np.zeros(len(flat(network)))

    monkeypatch.setattr(dp_sgd, "clipped_sum", watch)
    site = Site(
        "north", [replace(night, subject=f"p{n % 2}") for n, night in enumerate(nights[:6])], [], "cpu"
    )
    question = Train(task_config=TaskConfig(architecture=ECG), schedule=SCHEDULE, noise=NOISE)
    for _ in range(80):
        site.answer(Payload(question, build_network(ECG).export_weights()))
    assert {tuple(sample.items()) for sample in drawn} == {
        (),
        (("p0", 3),),
        (("p1", 3),),
        (("p0", 3), ("p1", 3)),
    }


@pytest.mark.parametrize("name", [name for name, entry in MODELS.items() if not entry.needs_waveform])
def test_only_noisy_parameters_and_the_number_of_people_leave(name, nights):
    architecture = student_architecture(name, {nights[0].sensor})
    task_config = TaskConfig(
        architecture=architecture, teacher=RuleSettings() if MODELS[name].task == "bcg" else None
    )
    network = build_network(architecture)
    start, noise = network.export_weights(), NOISE.model_copy(update={"sampling_rate": 1.0})
    reply = Site("north", nights[:2], nights[2:3], "cpu").answer(
        Payload(Train(task_config=task_config, schedule=SCHEDULE, noise=noise), start)
    )
    changed = {layer for layer in start if not np.array_equal(start[layer], reply.weights[layer])}
    trainable = {layer for layer, parameter in network.named_parameters() if parameter.requires_grad}
    assert changed == trainable  # And so no running statistic.
    update = reply.body
    assert (update.examples, update.loss, update.validation.people) == (2, None, 0)
    assert not any(update.validation.normal + update.validation.apnea)


class Overheard(InProcessConsortium):
    def __init__(self, *sites):
        super().__init__(*sites)
        self.questions = []

    def ask(self, request, sites, expect):
        self.questions.append(request.body)
        return super().ask(request, sites, expect)


def test_a_private_job_asks_nothing_exact_and_pays_for_both_models_from_one_budget(nights):
    consortium = Overheard(Site("north", nights[:2], nights[2:3], "cpu"))
    result = run_job(consortium, JobSettings(epsilon=4, rounds=2))
    noises = [question.noise for question in consortium.questions]
    assert len(noises) == 4
    spent = epsilon_of([Rounds(noise.sampling_rate, noise.multiplier, 1) for noise in noises], 1e-5)
    assert result.privacy.epsilon == pytest.approx(spent) and 3.99 < spent <= 4
    assert result.rules == RuleSettings()
    for model in result.models.values():
        assert model.detector.calibration == Calibration()
        assert [point.training_loss for point in model.curve] == [None, None]


@pytest.mark.parametrize("strategy", ["fedadam", "fedavg"])
def test_with_little_noise_a_private_job_learns(nights, strategy):
    site = Site("north", nights[:3], [], "cpu")
    job = JobSettings(
        tasks=("ecg",), epsilon=1000, rounds=12, sampling_rate=1, strategy=strategy, ecg_model=ECG.name
    )
    weights = run_job(InProcessConsortium(site), job).models["ecg"].detector.weights
    question = Train(task_config=TaskConfig(architecture=ECG), schedule=SCHEDULE)
    before, after = (
        site.answer(Payload(question, start)).body.loss
        for start in (build_network(ECG).export_weights(), weights)
    )
    assert after < before
