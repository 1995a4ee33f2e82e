"""Updates that no honest site could send, from sites that really train."""

import numpy as np
import pytest

from fedapnea.client.scoring.private_start import PUBLIC_MODELS, private_defaults
from fedapnea.client.site import Site
from fedapnea.server.job import run_job
from fedapnea.server.rounds.consortium import SiteError
from fedapnea.server.rounds.results import describe_rejections
from fedapnea.shared.models.detector import load_detector
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import InProcessConsortium
from fedapnea.simulation.experiment.faulty_sites import ScalingSite

pytestmark = pytest.mark.slow


def train(sites, **flags):
    job = JobSettings(tasks=("ecg",), ecg_model="hrv-logistic", rounds=3, epochs=1, **flags)
    return run_job(InProcessConsortium(*sites), job).models["ecg"]


@pytest.fixture
def honest(nights):
    return [
        Site(name, own, [], "cpu")
        for name, own in zip("abc", (nights[:1], nights[1:3], nights[3:11]), strict=True)
    ]


def scaling(nights, factor):
    return ScalingSite("d", nights[11:], [], "cpu", factor=factor)


@pytest.mark.parametrize(("strategy", "factor"), [("fedadam", 1e4), ("fedadam", -100), ("fedavgm", 100)])
def test_the_model_is_that_of_the_other_sites_alone_and_the_site_is_named(honest, nights, strategy, factor):
    clean, spoilt = (
        train(sites, strategy=strategy) for sites in (honest, [*honest, scaling(nights, factor)])
    )
    assert clean.rejected == ()
    assert all(
        np.array_equal(own, spoilt.detector.weights[name]) for name, own in clean.detector.weights.items()
    )
    (note,) = describe_rejections("ecg", spoilt.rejected)
    assert "In round 1, d's update was left out" in note and "2 later rounds" in note


@pytest.mark.parametrize("flags", [{"strategy": "fedadam"}, {"strategy": "fedavg"}])
@pytest.mark.parametrize("epsilon", [0.1, 100])
def test_noise_is_not_taken_for_a_fault_and_does_not_hide_one(honest, nights, flags, epsilon):
    rejected = train([*honest, scaling(nights, 1e4)], epsilon=epsilon, **flags).rejected
    assert {rejection.site for rejection in rejected} == {"d"}


def test_the_default_private_run_names_a_site_that_spoils_the_fixed_features(honest, nights):
    class Spoiling(Site):
        def answer(self, request):
            reply = super().answer(request)
            reply.weights["logit.0.components"] *= 1e4
            return reply

    job = JobSettings(**private_defaults({"epsilon": 8, "rounds": 2, "tasks": ("ecg",)}, ["ecg"]))
    sites = InProcessConsortium(*honest[:2], Spoiling("d", nights[11:], [], "cpu"))
    trained = run_job(sites, job, start={"ecg": load_detector(PUBLIC_MODELS["ecg"])}).models["ecg"]
    assert [rejection.site for rejection in trained.rejected] == ["d", "d"]


def test_a_robust_strategy_keeps_its_votes_and_still_names_the_site(honest, nights):
    rejected = train([*honest[:2], scaling(nights, 1e4)], strategy="median").rejected
    assert [(own.site, "shortened" in own.reason) for own in rejected] == [("d", True)] * 3


def test_a_run_in_which_no_update_can_be_used_stops(nights):
    with pytest.raises(SiteError, match="last 3 rounds of the ECG model were undone"):
        train([scaling(nights, 1e4)], strategy="fedadam")
