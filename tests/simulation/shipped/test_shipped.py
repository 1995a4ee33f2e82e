import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import cohen_kappa_score, roc_auc_score

import fedapnea
from fedapnea.client.scoring.model import SHIPPED
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.models.detector import read_metadata
from fedapnea.simulation.shipped.__main__ import CARD
from fedapnea.simulation.shipped.card import card_tables, fill_page
from fedapnea.simulation.shipped.evaluation import DatasetFigures, estimate_from_other_folds, measure
from fedapnea.simulation.shipped.held_out import HeldOut, count_matching_ends
from fedapnea.simulation.shipped.training import FOLDS, split
from tests.shared.signals.hearts import beat_times

SHIPPED_0_2 = Path(__file__).with_name("fixtures") / "shipped-0.2.0.safetensors"


@pytest.fixture(scope="module")
def held_out():
    rng = np.random.default_rng(0)
    rate, subject = rng.uniform(0, 50, 24), np.arange(24) // 1.2
    who = pd.DataFrame({"dataset": "synthetic", "fold": subject % 2, "subject": subject, "record": range(24)})
    minutes = who.loc[who.index.repeat(20)].assign(usable=True, reference=rng.random(480) < 0.4)
    minutes["probability"] = (0.3 * minutes["reference"] + 0.7 * rng.random(480)).round(2)
    ahi = rate * rng.uniform(0.6, 1.6, 24)
    epochs = {"wake_as_wake": 3, "wake_as_sleep": 2, "sleep_as_wake": 1, "sleep_as_sleep": 9}
    events = {"detected": 6, "timed": 4, "matched": 3}
    return HeldOut(minutes, who.assign(minutes_an_hour=rate, lowest=ahi, highest=ahi, **epochs, **events))


def test_the_figures_are_scikit_learns_and_scipys(held_out):
    figures, nights = measure(held_out)["synthetic"], estimate_from_other_folds(held_out.nights)
    auc = roc_auc_score(held_out.minutes["reference"], held_out.minutes["probability"])
    assert figures.minutes.auc.low < auc == pytest.approx(figures.minutes.auc.value)
    assert figures.ahi.r.value == pytest.approx(stats.pearsonr(nights["ahi"], nights["lowest"])[0])
    kappa = cohen_kappa_score([0, 0, 1, 1], [0, 1, 0, 1], sample_weight=[3, 2, 1, 9])
    assert (figures.sleep_kappa, figures.event_f1) == pytest.approx((kappa, 0.6))


def test_a_folds_own_clinical_ahis_move_neither_its_estimates_nor_its_intervals(held_out):
    nights = held_out.nights
    ahi = nights["lowest"].mask(nights["fold"] == 1, 200)
    before, after = (
        estimate_from_other_folds(own)[["ahi", "ahi_low", "ahi_high", "at_least_15"]]
        for own in (nights, nights.assign(lowest=ahi, highest=ahi))
    )
    assert (before == after).all(axis=1).tolist() == (nights["fold"] == 1).tolist()


def test_everybody_is_tested_once_by_a_model_that_never_saw_them(nights):
    tested = []
    for fold in range(1, FOLDS + 1):
        training, test = ({n.subject for n in side["north"]} for side in split({"north": nights}, fold))
        assert training.isdisjoint(test)
        tested += test
    assert sorted(tested) == sorted({night.subject for night in nights})


def test_events_match_by_their_ends_alone():
    assert count_matching_ends(Events.of([100, 200, 205], 20), Events.of([100, 190], [40, 30])) == 1


def test_the_card_shows_the_figures_in_the_shipped_file():
    results = json.loads(read_metadata(SHIPPED)["results"])
    card = CARD.read_text(encoding="utf-8")
    assert f"{results['ucddb']['minutes']['auc']['value']:.3f}" in card
    assert (
        fill_page(card, card_tables({name: DatasetFigures(**own) for name, own in results.items()})) == card
    )


def cycling_night(cycle_s):
    """Half an hour, of which the middle 16 minutes have a pause that ends at each multiple of `cycle_s`."""

    def interval_s(t):
        swing = np.interp(t % cycle_s / cycle_s, [0, 0.15, 0.4, 0.9, 1], [0, -0.14, 0, 0.12, 0])
        return 0.9 + swing * (420 <= t < 1380) + 0.015 * np.sin(1.5 * t)

    return Recording("night", 1800, beats_s=beat_times(1800, interval_s))


@pytest.mark.parametrize("cycle_s", [20, 30, 60, 120])
def test_the_shipped_model_draws_one_event_for_each_cycle(cycle_s):
    found = fedapnea.score(cycling_night(cycle_s)).events
    events, ends_s = Events.of(found["start_s"], found["duration_s"]), np.arange(480, 1380, cycle_s)
    assert 2 * count_matching_ends(events, Events.of(ends_s, 0)) / (len(events) + len(ends_s)) > 0.8


def test_the_model_that_release_0_2_shipped_gives_what_it_gave():
    scored = fedapnea.score(cycling_night(60), model=SHIPPED_0_2)
    assert (
        scored.summaries[0].ahi,
        len(scored.events),
        scored.minutes["probability"].sum(),
    ) == pytest.approx((39.4, 14, 13.92), abs=0.01)
