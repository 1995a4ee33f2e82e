from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.ndimage import convolve1d

from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.labels import targets
from fedapnea.client.labels.pseudo_labels import predict
from fedapnea.client.scoring.model import SHIPPED
from fedapnea.client.site import Site
from fedapnea.shared.core.events import Events, minute_starts
from fedapnea.shared.core.hypnogram import Hypnogram, Stage
from fedapnea.shared.features import bed, heart, sleep
from fedapnea.shared.models.detector import Architecture, Calibration, Detector, load_detector
from fedapnea.shared.models.layers.cycles import smooth
from fedapnea.shared.models.layers.encoders import zeroed
from fedapnea.shared.models.network import build_network, drawing_from
from fedapnea.shared.protocol.messages import Noise, Payload, Schedule, TaskConfig, Train
from fedapnea.shared.samplers.examples import Example, LabelledNight
from fedapnea.shared.samplers.multitask import MultitaskSampler, Output
from fedapnea.shared.training.loop import train_round

MULTITASK, STUDENT = Architecture(name="multitask"), Architecture(name="multitask-bed")
CPU = torch.device("cpu")
STEPS_S = np.arange(2.5, 600, 5)
STAGES = Hypnogram.from_spans([0, 120], [120, 420], [Stage.WAKE, Stage.N2], 720)


def crop(**labels):
    """Ten minutes, of which the fifth is apnea."""
    minutes = np.arange(10)
    night = LabelledNight(
        np.zeros((4, 1200), np.float32), 60.0 * minutes + 30, 1.0 * (minutes == 4), np.ones(10), 30
    )
    sampler = MultitaskSampler(heart.FS, crop_s=600, stretch=1)
    batch = sampler.batch([replace(night, **labels)], [Example(0, 300)], np.random.default_rng(0))
    return batch.targets[0], batch.weights[0]


def test_a_timed_event_gives_its_span_and_a_gaussian_at_its_end():
    targets, weights = crop(events=Events.of(250, 22.5))
    assert STEPS_S[targets[Output.INSIDE] > 0].tolist() == [252.5, 257.5, 262.5, 267.5, 272.5]
    assert targets[Output.END] == pytest.approx(np.exp(-((STEPS_S - 272.5) ** 2) / 50), abs=1e-6)
    assert weights[Output.END].all()
    assert not weights[Output.ASLEEP].any()


def test_minute_labels_say_only_that_no_event_is_far_from_an_apnea_minute():
    targets, weights = crop()
    assert not targets[Output.END].any()
    assert (weights[Output.END] == 0).tolist() == ((STEPS_S > 210) & (STEPS_S < 330)).tolist()


def test_an_epoch_without_a_stage_is_not_learned_from():
    targets, weights = crop(hypnogram=STAGES)
    assert (weights[Output.ASLEEP] > 0).tolist() == (STEPS_S < 540).tolist()
    assert targets[Output.ASLEEP].tolist() == ((STEPS_S > 120) & (STEPS_S < 540)).tolist()


def test_smoothing_is_scipys_triangle_and_passes_over_what_is_absent():
    values = torch.randn(1, 1, 60, generator=torch.Generator().manual_seed(0))
    expected = convolve1d(values[0, 0].numpy(), np.array([1, 2, 3, 4, 5, 4, 3, 2, 1]) / 25)
    assert smooth(values, 5, torch.ones(1, 1, 60))[0, 0, 4:-4] == pytest.approx(expected[4:-4], abs=1e-5)
    present = (torch.arange(60) != 30).float()[None, None]
    assert smooth(present, 5, present).min() > 0.99


def test_only_sleep_reads_the_levels_so_the_heart_features_give_the_same_apneas(nights):
    network = build_network(MULTITASK).eval()
    torch.nn.init.ones_(network.sleep_logit.weight)
    features = torch.tensor(nights[0].features("heart-sleep"))[None]
    assert features.shape[1] == sleep.CHANNELS
    assert np.array_equal(features[0, : heart.CHANNELS], nights[0].features("heart"))
    same = (network.outputs(features) == network.outputs(features[:, : heart.CHANNELS])).all(dim=2)[0]
    assert same.tolist() == [True, True, True, False]


def untimed(night):
    return replace(night, reference=replace(night.reference, events=None), hypnogram=None)


def outputs_after_a_round(training, noise=None, **policy):
    schedule = Schedule(round=1, rounds=1, epochs=1, seed=0)
    question = Train(task_config=TaskConfig(architecture=MULTITASK), schedule=schedule, noise=noise)
    request = Payload(question, build_network(MULTITASK).export_weights())
    weights = Site("north", training, [], "cpu", **policy).answer(request).weights
    prediction = Predictor(MULTITASK, weights, CPU)(training[0])
    return {name for name in ("end", "asleep") if getattr(prediction, name) is not None}


def test_a_model_has_the_outputs_that_it_had_labels_for(nights):
    ill = sorted(nights, key=lambda night: -len(night.reference.events))[:3]
    minutes_only = [untimed(night) for night in ill]
    staged_only = replace(nights[0], subject="staged", reference=None, hypnogram=STAGES)
    assert outputs_after_a_round(minutes_only) == set()
    assert outputs_after_a_round([replace(night, hypnogram=None) for night in ill]) == {"end"}
    assert outputs_after_a_round([*minutes_only, staged_only]) == {"asleep"}


def test_labels_of_too_few_people_or_under_differential_privacy_leave_no_trace(nights):
    ill = sorted(nights, key=lambda night: -len(night.reference.events))[:3]
    training = [replace(ill[0], hypnogram=STAGES), *map(untimed, ill[1:])]
    assert outputs_after_a_round(training) == {"end", "asleep"}
    assert outputs_after_a_round(training, min_people=2) == set()
    assert (
        outputs_after_a_round(training, Noise(multiplier=1, clip=1, sampling_rate=1, job_rounds=1)) == set()
    )


@pytest.mark.parametrize(("name", "taken"), [("multitask", True), ("scattering", False)])
def test_the_student_starts_from_a_teacher_that_has_its_layers(name, taken):
    weights = build_network(Architecture(name=name), seed=1).export_weights()
    student = build_network(STUDENT)
    student.start_from(Detector(Architecture(name=name), weights, Calibration()))
    own = student.heart.export_weights()
    assert all(np.array_equal(own[layer], weights.get(layer)) for layer in own) == taken


def test_an_untrained_student_calls_the_minutes_that_its_teacher_finds_in_the_beds_heartbeats(nights):
    teacher, student = load_detector(SHIPPED), build_network(STUDENT)
    student.start_from(teacher)
    zeroed(student.context.logit)
    features = np.concatenate([night.features("bed") for night in nights], axis=1)
    starts_s = minute_starts(features.shape[1] / heart.FS)
    own = Predictor(STUDENT, student.export_weights(), CPU).predict(features).minutes(starts_s)
    beats = np.pad(features[: bed.HAS_BEATS + 1], ((0, 2), (0, 0)))
    taught = Predictor(MULTITASK, teacher.weights, CPU).predict(beats).minutes(starts_s)
    heard = features[bed.HAS_BEATS].reshape(len(starts_s), -1).mean(axis=1)
    assert np.corrcoef(own[heard == 1], taught[heard == 1])[0, 1] > 0.9
    assert np.median(np.abs(own[heard == 0])) < 0.01


def test_a_student_learns_its_teachers_minutes_and_leaves_its_copy_of_the_teacher_alone(nights):
    teacher, student = load_detector(SHIPPED), build_network(STUDENT)
    student.start_from(teacher)
    night = targets.from_teacher(nights[0], STUDENT.entry, teacher, 5, CPU).labelled
    minutes = predict(teacher, nights[0], CPU)
    at_a_minute = np.isin(night.centre_s - 40, minutes.minute_start_s)
    expected = minutes.probability[((night.centre_s[at_a_minute] - 40) // 60).astype(int)]
    assert len(expected) > 5
    assert night.minute_target[at_a_minute] == pytest.approx(expected)

    before = student.export_weights()
    train_round(student, [night], Schedule(round=1, rounds=1, epochs=1, seed=0), CPU)
    moved = {name for name, now in student.export_weights().items() if not np.array_equal(now, before[name])}
    assert "context.logit.weight" in moved
    assert not any(name.startswith("heart.") for name in moved)


def test_a_student_must_learn_the_bed_without_its_teachers_help(nights):
    features = torch.tensor(nights[0].features("bed"))[None]
    alone, taught = build_network(STUDENT), build_network(STUDENT)
    taught.start_from(load_detector(SHIPPED))
    for training in (True, False):
        logits = []
        for student in (alone, taught):
            with drawing_from(0):
                logits.append(student.train(training)(features))
        assert torch.equal(*logits) == training


def test_a_site_that_scores_more_minutes_apnea_lowers_its_own_threshold(nights):
    detector = Detector(MULTITASK, build_network(MULTITASK).export_weights(), Calibration(slope=0.8))
    liberal = [
        replace(night, reference=replace(night.reference, apnea=night.reference.apnea | (np.arange(12) > 2)))
        for night in nights[:4]
    ]
    usual, own = (Site("north", scored, [], "cpu").personalise(detector) for scored in (nights[:4], liberal))
    assert own.calibration.offset < usual.calibration.offset
    assert (own.weights, own.calibration.slope) == (detector.weights, 0.8)
