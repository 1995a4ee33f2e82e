import numpy as np
import pytest
import torch
from flwr.server.strategy import FedAvg, FedAvgM
from flwr.server.strategy.aggregate import aggregate_krum, aggregate_median, aggregate_trimmed_avg
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.server.strategies import STRATEGIES, cap_update, fedadam, fedavgm, robust
from fedapnea.server.strategies.inputs import OptimizerConfig
from fedapnea.shared.protocol.messages import EvaluationCounts
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.calibration import count_minutes

PACE = OptimizerConfig(rate=0.01, weight_decay=0.05)


@given(st.lists(st.tuples(st.floats(-10, 10, width=32), st.integers(1, 10**6)), min_size=1, max_size=6))
def test_fedavg_is_the_mean_weighted_by_examples(sites):
    updates = [{"w": np.full((2, 3), value, dtype=np.float32)} for value, _ in sites]
    merged = STRATEGIES["fedavg"].aggregate(
        {"w": np.ones((2, 3), np.float32)}, updates, [n for _, n in sites], {"w"}, {}, PACE
    )
    by_hand = sum(value * n for value, n in sites) / sum(n for _, n in sites)
    assert merged["w"] == pytest.approx(np.full((2, 3), by_hand), abs=1e-6)
    assert merged["w"].dtype == np.float32


@pytest.mark.parametrize("name", STRATEGIES)
def test_running_statistics_are_only_averaged_and_counters_stay_whole(name):
    def state(weight, variance, batches):
        return {"w": np.array([weight]), "variance": np.array([variance]), "batches": np.array(batches)}

    current, memory = state(0.0, 1.0, 0), {}
    for _ in range(3):
        current = STRATEGIES[name].aggregate(
            current, [state(1.0, 0.01, 4), state(1.0, 0.03, 7)], [1, 1], {"w"}, memory, PACE
        )
        assert current["variance"] == pytest.approx(0.02)
    assert (current["batches"].dtype, current["batches"].shape, current["batches"]) == (np.int64, (), 6)


@pytest.mark.parametrize(
    ("name", "flowers", "options"),
    [("fedavg", FedAvg, {}), ("fedavgm", FedAvgM, {"server_momentum": fedavgm.MOMENTUM})],
)
def test_strategies_agree_with_flowers_over_several_rounds(name, flowers, options):
    from flwr.common import Code, FitRes, Status, ndarrays_to_parameters, parameters_to_ndarrays

    rng = np.random.default_rng(0)
    current, memory = {"w": rng.normal(size=5)}, {}
    theirs = flowers(initial_parameters=ndarrays_to_parameters([current["w"]]), **options)
    for number in range(1, 5):
        updates, examples = [{"w": current["w"] + rng.normal(size=5)} for _ in range(3)], [5, 20, 75]
        results = [
            (None, FitRes(Status(Code.OK, ""), ndarrays_to_parameters([update["w"]]), count, {}))
            for update, count in zip(updates, examples, strict=True)
        ]
        expected = parameters_to_ndarrays(theirs.aggregate_fit(number, results, [])[0])[0]
        current = STRATEGIES[name].aggregate(current, updates, examples, {"w"}, memory, PACE)
        assert current["w"] == pytest.approx(expected)


def test_fedadam_on_plain_gradient_steps_is_pytorchs_adamw_on_the_pooled_gradient():
    rng = np.random.default_rng(0)
    current, memory = {"w": rng.normal(size=5)}, {}
    pooled = torch.tensor(current["w"], requires_grad=True)
    adamw = torch.optim.AdamW([pooled], PACE.rate, betas=fedadam.BETAS, weight_decay=PACE.weight_decay)
    for _ in range(10):
        north, south = rng.normal(size=(2, 5))
        updates = [{"w": current["w"] - 0.1 * gradient} for gradient in (north, south)]
        current = STRATEGIES["fedadam"].aggregate(current, updates, [1, 3], {"w"}, memory, PACE)
        pooled.grad = torch.tensor((north + 3 * south) / 4)
        adamw.step()
    assert current["w"] == pytest.approx(pooled.detach().numpy(), abs=1e-5)


ROBUST = [name for name, strategy in STRATEGIES.items() if strategy.needs_single_updates]


def test_only_the_robust_strategies_need_single_updates():
    assert ROBUST == ["median", "trimmed-mean", "multi-krum"]


@pytest.mark.parametrize(("sites", "dropped"), [(2, 0), (3, 1), (4, 1), (5, 1), (9, 1), (10, 2), (15, 3)])
def test_the_trim_drops_whole_sites_at_each_end(sites, dropped):
    values = [np.array([2.0**power]) for power in range(sites)]
    kept = values[dropped : sites - dropped]
    assert robust.trimmed_mean(values[::-1], [1] * sites) == pytest.approx(np.mean(kept))


@pytest.mark.parametrize("sites", [5, 9, 12])
def test_the_robust_averages_are_flowers(sites):
    arrays, suspects = list(np.random.default_rng(sites).normal(size=(sites, 4, 3))), sites // 5
    results, examples = [([array], 1) for array in arrays], [1] * sites
    assert robust.median(arrays, examples) == pytest.approx(aggregate_median(results)[0])
    trimmed = aggregate_trimmed_avg(results, (suspects + 0.25) / sites)[0]
    assert robust.trimmed_mean(arrays, examples) == pytest.approx(trimmed)
    kept = aggregate_krum(results, suspects, sites - suspects)[0]
    assert robust.multi_krum(arrays, examples) == pytest.approx(kept)


@given(st.integers(3, 9), st.floats(10, 1e30))
def test_multi_krum_is_the_plain_mean_of_the_others_when_one_site_is_far_off(sites, lie):
    honest = list(np.random.default_rng(sites).random((sites - 1, 2, 3)))
    average = robust.multi_krum([np.full((2, 3), lie), *honest], [10**9, *range(1, sites)])
    assert average == pytest.approx(np.mean(honest, axis=0))


@pytest.mark.parametrize("name", ["median", "trimmed-mean"])
@given(st.lists(st.floats(-1, 1), min_size=2, max_size=8), st.floats(-1e30, 1e30), st.integers(1, 10**10))
def test_one_liar_cannot_move_a_weight_past_the_honest_sites(name, honest, lie, claimed):
    arrays = [np.array([value]) for value in (*honest, lie)]
    [average] = STRATEGIES[name].average(arrays, [*[10] * len(honest), claimed])
    assert min(honest) - 1e-12 <= average <= max(honest) + 1e-12


@pytest.mark.parametrize("name", ROBUST)
def test_a_site_with_no_examples_has_no_vote(name):
    arrays = [np.array([value]) for value in (0.0, 0.0, 0.0, 5.0)]
    assert STRATEGIES[name].average(arrays, [0, 0, 0, 9]) == [5.0]


def test_a_liars_counts_move_the_operating_point_of_a_mean_and_not_of_a_robust_strategy():
    rng = np.random.default_rng(0)

    def site(minutes, true_offset):
        logits = rng.normal(0, 3, minutes)
        counts = count_minutes(logits, rng.logistic(size=minutes) < logits - true_offset, people=5)
        return EvaluationCounts(training=counts, validation=counts)

    sites = [*(site(5000, 1.0) for _ in range(4)), site(200_000, -4.0)]
    assert STRATEGIES["fedadam"].calibrate(sites).offset < -2
    for name in ROBUST:
        assert STRATEGIES[name].calibrate(sites).offset == pytest.approx(1.0, abs=0.15)


def test_the_cap_shortens_a_long_update_along_its_direction_and_leaves_a_short_one():
    current = {"a": np.ones(1, np.float32), "b": np.array(1.0, np.float32), "batches": np.array(0)}
    update = {"a": np.array([4.0], np.float32), "b": np.array(5.0, np.float32), "batches": np.array(70)}
    capped = cap_update(current, update, 1.0)
    assert [capped["a"][0], capped["b"], capped["batches"]] == pytest.approx([1.6, 1.8, 70])
    assert capped["a"].dtype == np.float32
    assert cap_update(current, update, 5.0) is update
    assert cap_update(current, current, 1.0) is current


@pytest.mark.parametrize("name", STRATEGIES)
def test_a_strategy_of_plain_steps_gets_many_short_rounds(name):
    rounds = JobSettings(strategy=name).suited_to(30_000).rounds
    assert rounds == (300 if STRATEGIES[name].plain_steps else 30)
