import shutil
from dataclasses import replace

import numpy as np
import pytest
from imblearn.over_sampling import ADASYN, SMOTE
from torch import nn

from fedapnea.client import balancing
from fedapnea.client.balancing import dcgan
from fedapnea.client.balancing.pools import fill_pool
from fedapnea.client.balancing.samplers import Resampled
from fedapnea.client.site import Site
from fedapnea.shared.core.errors import PolicyError
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import Noise, Payload, Schedule, TaskConfig, Train
from fedapnea.shared.protocol.settings import SamplingConfig
from fedapnea.shared.samplers.examples import LabelledNight
from fedapnea.shared.samplers.segments import SegmentSampler

FEATURES = SegmentSampler(fs=1, length=1)


def night_of(apnea, normal, apart=1.0):
    """One example a second, of three features, with the classes' means `apart`."""
    target = np.r_[np.ones(apnea), np.zeros(normal)]
    inputs = np.random.default_rng(0).normal(apart * target, size=(3, len(target))).astype(np.float32)
    return LabelledNight(inputs, np.arange(len(target), dtype=float), target, np.ones(len(target)), 0.5)


@pytest.fixture
def pool(tmp_path):
    def fill(night, sampler=FEATURES, seed=0, **sampling):
        return fill_pool(sampler, [night], SamplingConfig(**sampling), seed, tmp_path / "made.npy")

    return fill


@pytest.fixture
def one_pass(pool):
    def draw(night, **sampling):
        rng, resampled = np.random.default_rng(0), Resampled(FEATURES, pool(night, **sampling))
        return resampled.batch([night], resampled.examples([night], rng), rng)

    return draw


def train(site, model="features-ann", noise=None, **sampling):
    architecture = Architecture(name=model)
    schedule = Schedule(round=1, rounds=1, epochs=1, seed=0)
    question = Train(
        task_config=TaskConfig(architecture=architecture, sampling=sampling), schedule=schedule, noise=noise
    )
    weights = site.answer(Payload(question, build_network(architecture).export_weights())).weights
    return np.concatenate([array.ravel() for array in weights.values()])


@pytest.mark.parametrize("counts", [(100, 900), (900, 100)])
@pytest.mark.parametrize("method", ["oversample", "undersample", "smote", "adasyn", "dcgan"])
def test_a_balanced_pass_is_half_apnea_and_no_longer_than_before(one_pass, method, counts):
    batch = one_pass(night_of(*counts), balance=method, dcgan_steps=1)
    assert batch.inputs.shape == (1000, 3, 1)
    assert batch.targets.mean() == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(("method", "library"), [("smote", SMOTE), ("adasyn", ADASYN)])
def test_made_examples_are_those_of_the_library_on_the_whole_table(pool, method, library):
    night = night_of(30, 100)
    expected = library(random_state=7).fit_resample(night.inputs.T, night.target)[0][130:]
    synthetic = pool(night, seed=7, balance=method).synthetic
    np.testing.assert_allclose(synthetic[..., 0], expected, atol=1e-6)


def test_the_papers_ten_percent_is_a_share_of_the_apnea_class(pool):
    assert len(pool(night_of(200, 500), balance="smote", added_share=0.1).synthetic) == 20


@pytest.mark.parametrize("method", ["undersample", "smote", "adasyn", "dcgan"])
@pytest.mark.parametrize("apnea", [0, 1, 2])
def test_a_site_with_hardly_any_apnea_still_trains(one_pass, method, apnea):
    batch = one_pass(night_of(apnea, 20, apart=50), balance=method, dcgan_steps=1)
    assert np.isfinite(batch.inputs).all()
    assert batch.targets.any() == bool(apnea)


def test_adasyn_adds_nothing_where_the_classes_do_not_mix(pool):
    assert not len(pool(night_of(10, 30, apart=50), balance="adasyn").synthetic)


def test_class_weights_are_scikit_learns():
    from sklearn.utils.class_weight import compute_sample_weight

    nights = [night_of(5, 40), night_of(10, 5)]
    expected = compute_sample_weight("balanced", np.concatenate([night.target for night in nights]))
    np.testing.assert_allclose(np.concatenate([n.weight for n in balancing.weigh_classes(nights)]), expected)


def test_offline_copies_are_of_apnea_only_differ_from_each_other_and_stay_the_same(pool):
    wave = np.sin(np.arange(12_000) / 40).astype(np.float32)[None] + 10 * (np.arange(12_000) < 2000)
    target = np.r_[np.ones(2), np.zeros(10)]
    night = LabelledNight(wave, 500.0 + 1000 * np.arange(12), target, np.ones(12), 500)
    copies = pool(night, SegmentSampler(fs=1, length=1000), augment="offline").synthetic
    synthetic = np.stack([copies[number] for number in range(len(copies))])
    assert len(np.unique(synthetic, axis=0)) == 8
    assert synthetic.mean(axis=-1) == pytest.approx(10, rel=0.1)
    np.testing.assert_array_equal(copies[3], synthetic[3])


def test_the_dcgan_has_the_layers_of_the_papers_table_4():
    def widths(network):
        sized = (layer for layer in network.modules() if isinstance(layer, nn.LSTM | nn.Conv1d | nn.Linear))
        return [layer.hidden_size if isinstance(layer, nn.LSTM) else len(layer.weight) for layer in sized]

    assert widths(dcgan.Generator(7)) == [16, 32, 16, 8, 7]
    assert widths(dcgan.discriminator(7)) == [7, 16, 32, 1]


@pytest.mark.slow
def test_the_dcgan_learns_where_examples_lie_without_collapsing():
    rows = np.random.default_rng(0).beta(2, 8, size=(500, 7)).astype(np.float32)
    rows[0], rows[:, 6] = 1, 3  # Far from the middle of their range, where an untrained generator starts.
    synthetic = dcgan.generate(rows, 500, steps=300, seed=0)
    assert abs(synthetic[:, :6].mean() - 0.2) < 0.1
    assert synthetic[:, :6].std(axis=0).mean() > 0.05
    assert (synthetic[:, 6] == 3).all()


@pytest.mark.parametrize(
    "sampling",
    [{"balance": "class-weight"}, {"balance": "smote"}, {"augment": "offline"}, {"augment": "on-the-fly"}],
)
def test_a_sampling_config_changes_the_update_which_a_restart_repeats_and_validation_people_do_not_reach(
    nights, sampling
):
    site = Site("north", nights[:6], nights[6:8], "cpu")
    update = train(site, "lenet5", **sampling)
    shutil.rmtree(nights[0].folder.with_name("made-up"), ignore_errors=True)
    assert not np.array_equal(update, train(site, "lenet5"))
    np.testing.assert_array_equal(update, train(replace(site, validation=nights[8:]), "lenet5", **sampling))


def test_a_site_refuses_what_would_break_its_guarantees_whatever_the_server_checked(nights):
    site, noise = (
        Site("north", nights[:6], (), "cpu"),
        Noise(multiplier=1, clip=1, sampling_rate=1, job_rounds=1),
    )
    with pytest.raises(PolicyError, match="guarantee of --epsilon"):
        train(site, noise=noise, balance="class-weight")
    with pytest.raises(PolicyError, match="min_people = 3"):
        train(replace(site, min_people=3), balance="undersample")
    train(replace(site, min_people=3), balance="class-weight")
