import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score

from fedapnea.shared.features import bed
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import Schedule
from fedapnea.shared.samplers.examples import LabelledNight
from fedapnea.shared.training.loop import train_round
from fedapnea.simulation.synthetic import synth_night

pytestmark = pytest.mark.slow


def labelled(index, kind, artefacts=()):
    recording = synth_night(
        index, minutes=20, ahi=25, bed=kind, ecg_fs=100, bcg_fs=50, artefacts=artefacts
    ).recording
    minutes = recording.reference
    target = minutes.apnea.astype(float)
    return LabelledNight(
        bed.bed_features(recording.bcg), minutes.minute_start_s + 30, target, np.ones(20), 30
    )


def trained(artefacts=()):
    network = build_network(Architecture(name="any-bed"))
    training = [labelled(index, "pneumatic-mat", artefacts) for index in range(6)]
    train_round(network, training, Schedule(round=1, rounds=1, epochs=40, seed=0), torch.device("cpu"))
    return network


def minute_auc(network, tests):
    with torch.inference_mode():
        steps = network.eval()(torch.from_numpy(np.array([night.inputs for night in tests])))
    apnea = np.concatenate([night.target for night in tests])
    return roc_auc_score(apnea, steps.reshape(len(apnea), -1).mean(dim=1))


def test_the_student_carries_over_to_other_people_on_another_kind_of_bed():
    assert minute_auc(trained(), [labelled(index, "piezo-film") for index in range(6, 10)]) > 0.85


def test_a_student_of_hard_beds_finds_apnea_with_no_heartbeat():
    tests = [labelled(index, "pneumatic-mat", "all") for index in range(6, 10)]
    for night in tests:
        night.inputs[bed.HEART] = 0
    assert minute_auc(trained("all"), tests) > 0.75


def test_augmentation_never_takes_both_the_heartbeat_and_breathing():
    torch.manual_seed(0)
    crops = build_network(Architecture(name="any-bed")).augment(torch.ones(200, bed.CHANNELS, 600))
    senses = {tuple(crop[[bed.HAS_BEATS, bed.HAS_BREATHING]].amax(dim=1).tolist()) for crop in crops}
    assert senses == {(1, 1), (1, 0), (0, 1)}


def test_added_movement_hides_the_heartbeat_and_invents_no_breathing():
    torch.manual_seed(0)
    still = torch.zeros(200, bed.CHANNELS, 2400)
    still[:, [bed.HAS_BEATS, bed.HAS_BREATHING]] = 1
    crops = build_network(Architecture(name="any-bed")).augment(still)
    moving, breathing = crops[:, bed.MOVEMENT] > 0, crops[:, bed.HAS_BREATHING] > 0
    assert 0.02 < moving.float().mean() < 0.06
    assert not crops[:, bed.HAS_BEATS][moving].any()
    assert torch.equal(crops[:, bed.EFFORT] > 0, moving & breathing)
    assert not crops[:, bed.DEPARTURE].any()  # One channel shows none, moving or not.
