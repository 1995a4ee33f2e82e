"""Secure aggregation, by Flower's SecAgg+, between a real server and sites over TLS."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from flwr.app import Context, RecordDict
from flwr.common.secure_aggregation import secaggplus_utils

from fedapnea.client import flower_adapter, secure_aggregation
from fedapnea.client.site import Site
from fedapnea.server.job import run_job
from fedapnea.server.rounds.consortium import RefusalError, SiteError
from fedapnea.server.rounds.protection import check_noise_flags, check_protections
from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.privacy.masking import MASKED, MaskingParameters
from fedapnea.shared.protocol.messages import Mask, Payload
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.arms.training import InProcessConsortium
from tests.consortium import audit_log
from tests.server.stage import ROUND, Stage, update

pytestmark = pytest.mark.slow

NAMES = ("east", "north", "south", "west")
SIZE = 5000
START = {"layer": np.random.default_rng(0).normal(size=SIZE).astype(np.float32), "batches": np.array(7)}
QUESTION = Payload(ROUND.body, START)


class Consortium:
    """Sites whose updates are known, and a server whose every received message is kept."""

    def __init__(self, stage):
        self.stage, self.heard, self.updates = stage, [], {}
        self.puppets = {name: stage.start(name) for name in stage.sites}
        for number, (name, puppet) in enumerate(self.puppets.items(), 1):
            change = np.random.default_rng(number).normal(scale=1e-3, size=SIZE)
            weights = {
                "layer": (START["layer"] + change).astype(np.float32),
                "batches": np.array(7 + 900 * number),
            }
            self.updates[name] = update(weights, examples=100 * number)
            puppet.train = lambda name=name: self.updates[name]

    def aggregate_securely(self, minimum=2):
        consortium = self.stage.consortium(minimum, wait_s=0)
        exchange = consortium.exchange

        def overheard(*arguments):
            answers = exchange(*arguments)
            self.heard += [(site, reply) for site, reply in answers.items() if isinstance(reply, Payload)]
            return answers

        consortium.exchange = overheard
        return consortium.aggregate_securely(QUESTION, list(self.stage.sites))

    def assert_is_the_plain_average(self, total, sites):
        (pooled,), own = total.replies, [self.updates[site] for site in sites]
        examples = [update.body.examples for update in own]
        assert (total.sites, pooled.body.examples, pooled.body.loss) == (sites, sum(examples), 0.5)
        for name, array in pooled.weights.items():
            plain = np.average(
                [update.weights[name].astype(float) for update in own], axis=0, weights=examples
            )
            assert (
                np.abs(array - plain).max() <= MaskingParameters(4).step * len(sites) / sum(examples) < 2e-9
            )

    def stages_heard(self):
        return {getattr(reply.body, "stage", reply.body.kind) for _, reply in self.heard}


@pytest.fixture
def sites(tmp_path):
    with ExitStack() as stack:
        yield lambda count: Consortium(Stage(tmp_path, stack, NAMES[:count]))


@pytest.fixture
def drop_out(monkeypatch):
    """Return a function that makes members of a round fail at a stage."""
    doomed, mod = set(), flower_adapter.secaggplus_mod

    def failing(message, context, call_next):
        if (message.metadata.dst_node_id, message.content["secaggplus_configs"]["stage"]) in doomed:
            raise OSError("The power is out.")
        return mod(message, context, call_next)

    monkeypatch.setattr(flower_adapter, "secaggplus_mod", failing)
    return lambda stage, *members: doomed.update((member, stage) for member in members)


def test_the_sum_is_the_plain_average_and_what_one_site_sends_is_unrelated_to_its_update(sites, monkeypatch):
    monkeypatch.delattr(secaggplus_utils, "np")  # Flower's masks, from seeds of 32 bits, would now fail.
    consortium = sites(4)
    consortium.assert_is_the_plain_average(consortium.aggregate_securely(), list(NAMES))
    assert not any(reply.weights for _, reply in consortium.heard)
    vectors = {site: reply.sealed["vector"] for site, reply in consortium.heard if "vector" in reply.sealed}
    assert set(vectors) == set(NAMES)
    for site, vector in vectors.items():
        change = consortium.updates[site].weights["layer"] - START["layer"]
        for digits in np.split(np.frombuffer(vector, MASKED)[1:], 2):
            assert abs(np.corrcoef(digits[-SIZE:], change)[0, 1]) < 6 / np.sqrt(SIZE)
            assert digits.std() == pytest.approx(2**32 / np.sqrt(12), rel=0.05)  # Uniform.
    sent = [entry["body"] for entry in audit_log(consortium.stage.sites["north"]) if entry["event"] == "sent"]
    assert [body["kind"] for body in sent] == ["holdings", *["masked"] * 4]


@pytest.mark.parametrize(
    ("count", "stage", "counted"),
    [
        (4, "setup", 3),
        (4, "share_keys", 3),
        (4, "collect_masked_vectors", 3),
        (4, "unmask", 4),
        (3, "collect_masked_vectors", 2),
    ],
)
def test_a_round_survives_a_site_that_drops_out_at_any_stage(sites, drop_out, count, stage, counted):
    consortium = sites(count)
    drop_out(stage, count)
    consortium.assert_is_the_plain_average(consortium.aggregate_securely(), list(NAMES[:counted]))
    (told,) = consortium.stage.told
    assert f"Left out: {NAMES[count - 1]} failed" in told


@pytest.mark.parametrize(
    ("count", "minimum", "stage", "members"),
    [(3, 2, "setup", [3]), (4, 2, "collect_masked_vectors", [3, 4]), (3, 3, "collect_masked_vectors", [3])],
)
def test_with_too_few_sites_it_stops_and_nothing_is_unmasked_or_sent_in_the_open(
    sites, drop_out, count, minimum, stage, members
):
    consortium = sites(count)
    drop_out(stage, *members)
    with pytest.raises(SiteError, match="Gave up on south"):
        consortium.aggregate_securely(minimum)
    assert not consortium.stages_heard() & {"unmask", "update"}


def test_a_vector_that_is_cut_short_is_left_out_and_one_that_is_garbled_stops_the_run(sites, monkeypatch):
    consortium, sealed = sites(3), secure_aggregation._do_stage

    def spoil(how):
        def spoilt(site, stage, *rest):
            parts = sealed(site, stage, *rest)
            return {"vector": how(parts["vector"])} if stage.member == 3 and "vector" in parts else parts

        monkeypatch.setattr(secure_aggregation, "_do_stage", spoilt)

    spoil(lambda vector: vector[4:])
    consortium.assert_is_the_plain_average(consortium.aggregate_securely(), ["east", "north"])
    spoil(lambda vector: vector[:4] + vector[:3:-1])
    with pytest.raises(SiteError, match="do not add up"):
        consortium.aggregate_securely()


@pytest.mark.parametrize(
    ("stage", "change", "words"),
    [
        ("setup", lambda mask, sealed: (mask.model_copy(update={"members": 2}), sealed), "needs 3 sites"),
        ("share_keys", lambda mask, sealed: (mask, dict(list(sealed.items())[:4])), "the keys of 2"),
        ("collect_masked_vectors", lambda mask, sealed: (mask, {}), "the keys of 1"),
        (
            "unmask",
            lambda mask, sealed: (mask.model_copy(update={"present": (mask.member,) * 3}), {}),
            "2 sites",
        ),
    ],
)
def test_a_site_refuses_a_server_that_asks_it_to_hide_among_fewer(sites, stage, change, words):
    consortium, refusals = sites(3).stage.consortium(2, wait_s=0), []
    exchange = consortium.exchange

    def weakened(requests, *rest):
        for site, request in list(requests.items()):
            if getattr(request.body, "stage", None) == stage:
                body, sealed = change(request.body, request.sealed)
                requests[site] = replace(request, body=body, sealed=sealed)
        answers = exchange(requests, *rest)
        refusals.extend(answer for answer in answers.values() if isinstance(answer, RefusalError))
        return answers

    consortium.exchange = weakened
    with pytest.raises(InputError, match=words):
        consortium.aggregate_securely(QUESTION, NAMES[:3])
    assert len(refusals) == 3


def test_a_site_that_was_restarted_in_mid_round_has_no_keys_to_give():
    stage = Mask(stage="unmask", members=3, member=1, present=(1, 2, 3))
    with pytest.raises(FedapneaError, match="no keys"):
        secure_aggregation.answer_masked(stage, Payload(stage), Context(1, 1, {}, RecordDict(), {}), None)


@pytest.mark.parametrize(
    ("flags", "sites", "words"),
    [
        ({"strategy": "median"}, NAMES, "--strategy median needs each site's own update"),
        ({"strategy": "trimmed-mean"}, NAMES, "--strategy trimmed-mean needs each site's own update"),
        ({"max_update_norm": 1}, NAMES, "--max-update-norm needs each site's own update"),
        ({}, NAMES[:2], "at least 3 sites.*Only east and north can train the ECG model"),
    ],
)
def test_what_cannot_be_done_with_a_sum_is_refused_with_the_reason(flags, sites, words):
    check_protections(JobSettings(**flags), {"ecg": sites})
    with pytest.raises(InputError, match=words):
        check_protections(JobSettings(secure_aggregation=True, **flags), {"ecg": sites})


def test_a_clip_without_an_epsilon_is_not_taken_for_privacy():
    check_noise_flags(JobSettings(clip=1, epsilon=8))
    with pytest.raises(InputError, match="--clip does nothing without --epsilon"):
        check_noise_flags(JobSettings(clip=1))


def test_a_consortium_that_cannot_mask_does_not_fall_back(nights):
    sites = [Site(name, [night], [], "cpu") for name, night in zip(NAMES, nights, strict=False)]
    with pytest.raises(TypeError, match="can mask"):
        run_job(InProcessConsortium(*sites), JobSettings(secure_aggregation=True))
