from dataclasses import replace

import numpy as np
import pytest

from fedapnea.client.site import Site
from fedapnea.client.teacher.calibration import calibrate
from fedapnea.server.job import calibrate_rules, run_job, student_architecture
from fedapnea.server.rounds.consortium import SiteError
from fedapnea.server.rounds.training import TrainingPlan, train_model
from fedapnea.shared.core.events import Reference
from fedapnea.shared.models import model_names
from fedapnea.shared.models.detector import Architecture, Detector
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import InProcessConsortium

BRIEF = JobSettings(rounds=2, epochs=1)


class Overheard(InProcessConsortium):
    """Keeps every reply."""

    def __init__(self, *sites):
        super().__init__(*sites)
        self.replies = []

    def ask(self, request, sites, expect):
        replies = super().ask(request, sites, expect)
        self.replies += replies.values()
        return replies


def two_sites(nights):
    return Site("north", nights[:2], nights[2:3], "cpu"), Site("south", nights[3:8], nights[8:9], "cpu")


def same(weights, others):
    return all(np.array_equal(weights[name], others[name]) for name in weights)


def test_rules_calibrated_from_the_sites_counts_are_those_of_the_pooled_training_nights(nights):
    training = [*nights[:2], *nights[3:8]]
    pooled = calibrate([(night.indicators(), night.reference) for night in training])
    assert calibrate_rules(InProcessConsortium(*two_sites(nights)), ["north", "south"]) == pooled


def test_a_round_ends_in_the_sites_weights_averaged_by_their_minutes(nights):
    heard = Overheard(*two_sites(nights))
    plan = TrainingPlan(Architecture(name="context"), ["north", "south"], epochs=2)
    merged = train_model(heard, plan, JobSettings(rounds=1, strategy="fedavg")).detector.weights
    north, south = heard.replies[:2]
    assert (north.body.examples, south.body.examples) == (2 * 12, 5 * 12)
    assert not same(north.weights, south.weights)
    for name, array in merged.items():
        assert array == pytest.approx((2 * north.weights[name] + 5 * south.weights[name]) / 7, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("student", model_names("bcg"))
@pytest.mark.parametrize("kind", ["rules", "learned"])
def test_a_student_is_the_same_when_references_are_scrambled_and_the_teacher_is_fixed(nights, student, kind):
    def scrambled(night):
        labels = np.random.default_rng(0).random(len(night.reference.apnea)) < 0.5
        return replace(night, reference=Reference(night.reference.minute_start_s, labels))

    def train(data, architecture, teacher=None):
        plan = TrainingPlan(architecture, ["north", "south"], 1, teacher)
        return train_model(InProcessConsortium(*two_sites(data)), plan, BRIEF).detector

    ecg, bed = Architecture(name="context"), student_architecture(student, {nights[0].sensor})
    model, wrong = train(nights, ecg), [scrambled(night) for night in nights]
    teacher = (
        model if kind == "learned" else calibrate_rules(InProcessConsortium(*two_sites(nights)), ["south"])
    )
    assert train(wrong, bed, teacher).fingerprint == train(nights, bed, teacher).fingerprint
    assert not same(train(wrong, ecg).weights, model.weights)  # The scrambling itself is felt.


def test_a_site_without_references_trains_the_student_but_not_the_teacher(nights):
    north, south = two_sites(nights)
    unscored = Site("north", [replace(night, reference=None) for night in north.training], [], "cpu")
    together, alone = (run_job(InProcessConsortium(*sites), BRIEF) for sites in ([unscored, south], [south]))
    assert isinstance(together.teacher, Detector)
    assert same(together.models["ecg"].detector.weights, alone.models["ecg"].detector.weights)
    assert not same(together.models["bcg"].detector.weights, alone.models["bcg"].detector.weights)


def test_no_reply_names_a_record_or_grows_with_the_site(nights):
    heard = Overheard(*two_sites(nights))
    run_job(heard, BRIEF)
    text = "".join(reply.body.model_dump_json() for reply in heard.replies)
    assert not [night for night in nights if night.record in text or night.subject in text]
    for north, south in zip(heard.replies[::2], heard.replies[1::2], strict=True):
        assert north.body.model_dump_json().count(",") == south.body.model_dump_json().count(",")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda array: array * np.nan if array.dtype.kind == "f" else array, "not numbers"),
        (lambda array: array[None], "another model"),
    ],
)
def test_a_site_that_sends_bad_weights_is_named(nights, spoil, cause):
    class Spoiler(Site):
        def answer(self, request):
            reply = super().answer(request)
            return replace(reply, weights={name: spoil(array) for name, array in reply.weights.items()})

    north, south = two_sites(nights)
    with pytest.raises(SiteError, match=f"south sent .*{cause}"):
        run_job(InProcessConsortium(north, Spoiler(**vars(south))), BRIEF)


@pytest.mark.slow
def test_a_job_begins_from_given_models_and_an_untrained_one_teaches(nights):
    sites, told = two_sites(nights), []
    ecg_only = JobSettings(rounds=2, epochs=1, tasks=("ecg",))
    first = run_job(InProcessConsortium(*sites), ecg_only, on_round=lambda *point: told.append(point))
    given = first.models["ecg"].detector
    assert told == [("ecg", point) for point in first.models["ecg"].curve]
    assert all(0 < point.validation_auc <= 1 for _, point in told)

    barely = JobSettings(rounds=1, epochs=0.1, learning_rate=1e-9, tasks=("ecg",))
    further = run_job(InProcessConsortium(*sites), barely, start={"ecg": given}).models["ecg"].detector
    assert further.architecture == given.architecture
    drawn = dict(build_network(given.architecture).named_parameters())
    assert all(np.allclose(further.weights[name], given.weights[name], atol=1e-6) for name in drawn)

    taught = run_job(
        InProcessConsortium(*sites), barely.model_copy(update={"tasks": ("bcg",)}), start={"ecg": given}
    )
    assert list(taught.models) == ["bcg"]
    assert taught.teacher is given
