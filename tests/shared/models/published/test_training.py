import numpy as np
import pytest
import pywt
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from fedapnea.client.labels import targets
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.extras import require
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network, drawing_from
from fedapnea.shared.models.published.emd import morlet
from fedapnea.shared.models.published.emd.selection import ModeSelection
from fedapnea.shared.protocol.messages import Schedule
from fedapnea.shared.samplers.examples import Example, LabelledNight
from fedapnea.shared.samplers.grades import graded
from fedapnea.shared.samplers.segments import SegmentSampler
from fedapnea.shared.training import augmentation
from fedapnea.shared.training.loop import train_round

RNG = np.random.default_rng(0)


def minutes(inputs, apnea):
    return LabelledNight(
        inputs, 60.0 * np.arange(len(apnea)), np.array(apnea, float), np.ones(len(apnea)), 30
    )


def test_a_segment_is_centred_on_its_label_and_mirrored_at_the_start():
    night = minutes(np.arange(600, dtype=np.float32)[None], [0, 1, 0])
    batch = SegmentSampler(fs=2, length=6).batch([night], [Example(0, 60.0), Example(0, 0.0)], RNG)
    assert batch.inputs[:, 0].tolist() == [[117, 118, 119, 120, 121, 122], [2, 1, 0, 0, 1, 2]]
    assert batch.targets.tolist() == [[1], [0]]


def test_logistic_regression_ends_where_scikit_learns_does():
    rng = np.random.default_rng(1)
    features = rng.standard_normal((14, 12 * 1000)).astype(np.float32)
    apnea = features[0, ::12] - features[1, ::12] + rng.logistic(size=1000) > 0
    network = build_network(Architecture(name="hrv-logistic"))
    schedule = Schedule(round=1, rounds=1, epochs=30, seed=0)
    train_round(network, [minutes(features, apnea)], schedule, torch.device("cpu"))
    fitted = LogisticRegression(C=1e9).fit(features[:, ::12].T, apnea)
    ours = network(torch.from_numpy(features[:, ::12].T)).sigmoid().detach()
    best = log_loss(apnea, fitted.predict_proba(features[:, ::12].T))
    assert log_loss(apnea, ours) == pytest.approx(best, abs=0.002)


@pytest.mark.parametrize(("ahi", "target"), [(4.9, 0), (5, 1 / 3), (29, 2 / 3), (30, 1), (None, 2 / 3)])
def test_only_the_halves_of_event_free_minutes_bear_a_nights_grade(ahi, target):
    night = graded(minutes(np.zeros((1, 1)), [0, 1, 0]), ahi)  # 20 apnea minutes an hour.
    assert night.centre_s.tolist() == [-15, 15, 105, 135]
    assert night.target == pytest.approx([target] * 4)


def test_a_graded_night_is_labelled_by_its_clinical_ahi(prepared):
    for entry, night in zip(*prepared, strict=True):
        labelled = targets.from_reference(night, MODELS["severity-cnn"]).labelled
        assert set(labelled.target * 3) <= {sum(entry.ahi >= limit for limit in (5, 15, 30))}


@pytest.mark.slow
def test_nca_keeps_the_mode_that_tells_the_labels_and_drops_the_others():
    torch.manual_seed(0)
    selection = ModeSelection()
    optimiser = torch.optim.Adam(selection.parameters(), 1e-3)
    for _ in range(250):
        targets = (torch.rand(32, 1) < 0.5).float()
        modes = torch.randn(32, 7, 50)
        modes[:, 3] *= 1 + 2 * targets
        optimiser.zero_grad()
        selection.loss(modes, targets).backward()
        optimiser.step()
    assert selection.selected().tolist() == [False, False, False, True, False, False]


@pytest.mark.parametrize(("modes", "read"), [((3, 1), [0, 2]), (None, [0, 1, 2, 3, 5])])
def test_a_network_reads_the_modes_that_were_named_or_else_selected(modes, read):
    network = build_network(Architecture(name="emd-cnn", modes=modes)).eval()
    if modes is None:
        network.selection.change.data[:, 4] = -1 / 30
    inputs = torch.randn(1, 7, 6000, requires_grad=True)
    network(inputs).backward()
    assert inputs.grad[0].any(dim=1).nonzero().ravel().tolist() == read


@pytest.mark.slow
@pytest.mark.parametrize("name", ["emd-alexnet", "emd-googlenet", "emd-resnet50"])
def test_an_image_network_descends_its_gradient_and_is_rebuilt_from_its_weights(name):
    architecture = Architecture(name=name, modes=(1, 2))
    network = build_network(architecture)
    modes = torch.randn(2, 7, network.sampler.length, generator=torch.Generator().manual_seed(0))

    def loss():
        with drawing_from(0):  # The same units drop out each time.
            return network.train().loss(modes, torch.tensor([[0.0], [1.0]]), torch.ones(2, 1))

    before = loss()
    before.backward()
    assert all(0 < weight.grad.norm() < torch.inf for weight in network.parameters())
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1e-3)
    torch.optim.SGD(network.parameters(), lr=1).step()
    with torch.no_grad():
        assert loss() < before
        rebuilt = build_network(architecture, network.export_weights(), seed=1)
        assert torch.equal(rebuilt.eval()(modes[:1]), network.eval()(modes[:1]))


def test_the_morlet_transform_is_pywavelets():
    times_s = np.arange(3000) / 100
    signal = np.sin(2 * np.pi * (1 + times_s / 15) * times_s)
    hz = np.geomspace(morlet.HIGHEST_HZ, morlet.LOWEST_HZ, 12)[5:10]
    bandwidth = 2 * (morlet.CYCLES / (2 * np.pi)) ** 2
    theirs = np.abs(pywt.cwt(signal, 100 / hz, f"cmor{bandwidth}-1")[0])[:, 500:-500]
    ours = morlet.magnitudes(torch.tensor(signal, dtype=torch.float32), 12).numpy()[5:10, 500:-500]
    np.testing.assert_allclose(ours / ours.max(), theirs / theirs.max(), atol=0.02)


@pytest.mark.parametrize(
    ("vary", "shift", "gain"), [(augmentation.offline, 0.02, 0.05), (augmentation.on_the_fly, 0.03, 0.1)]
)
def test_a_perturbation_stays_within_ryus_table_4(vary, shift, gain):
    bump = np.exp(-0.5 * ((np.arange(1000) - 500) / 40) ** 2).astype(np.float32)
    inputs = np.tile(bump, (300, 1, 1))
    varied = vary(inputs, np.random.default_rng(0))[:, 0]
    assert varied.dtype == np.float32
    assert (inputs == bump).all()
    whole = varied[(varied[:, 350:650] != 0).all(axis=1), 350:650]  # No mask fell on the bump.
    moved = np.abs(whole @ np.arange(-150, 150) / whole.sum(axis=1)) / 1000
    assert moved.max() == pytest.approx(shift, abs=0.003)
    assert np.abs(whole.sum(axis=1) / bump.sum() - 1).max() == pytest.approx(gain, abs=0.02)
    assert 0 < (varied[:, 200:800] == 0).sum(axis=1).max() <= 30


def test_a_missing_package_is_named_with_the_way_to_add_it():
    with pytest.raises(InputError, match=r"This needs no_such_module\. .*fedapnea\[papers\]"):
        require("This", "numpy", "no_such_module")
