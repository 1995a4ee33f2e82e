import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from fedapnea.client.scoring.model import SHIPPED
from fedapnea.shared.models.detector import read_metadata
from fedapnea.simulation.experiment.plan import plan_experiment
from fedapnea.simulation.shipped.__main__ import CARD, RECIPE
from fedapnea.simulation.shipped.card import fill_card
from fedapnea.simulation.shipped.evaluation import (
    DatasetFigures,
    HeldOut,
    estimate_each_from_the_rest,
    measure,
)
from fedapnea.simulation.shipped.training import with_everybody

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def held_out():
    rng = np.random.default_rng(0)
    rate = rng.uniform(0, 50, 24)
    who = pd.DataFrame({"dataset": "made-up", "subject": np.arange(24) // 2, "record": np.arange(24)})
    minutes = who.loc[who.index.repeat(20)].assign(usable=True, reference=rng.random(480) < 0.4)
    minutes["probability"] = (0.3 * minutes["reference"] + 0.7 * rng.random(480)).round(2)
    return HeldOut(minutes, who.assign(minutes_an_hour=rate, clinical_ahi=rate * rng.uniform(0.6, 1.6, 24)))


def test_the_figures_are_scikit_learns_and_scipys(held_out):
    figures, nights = measure(held_out)["made-up"], estimate_each_from_the_rest(held_out.nights)
    auc = roc_auc_score(held_out.minutes["reference"], held_out.minutes["probability"])
    assert figures.minutes.auc.low < auc == pytest.approx(figures.minutes.auc.value)
    assert figures.ahi.r.value == pytest.approx(stats.pearsonr(nights["ahi"], nights["clinical_ahi"])[0])


def test_a_persons_own_clinical_ahi_moves_neither_their_estimate_nor_their_interval(held_out):
    nights = held_out.nights
    changed = nights.assign(clinical_ahi=nights["clinical_ahi"].mask(nights["subject"] == 3, 500))
    before, after = (
        estimate_each_from_the_rest(own)[["ahi", "ahi_low", "ahi_high"]] for own in (nights, changed)
    )
    assert (before == after).all(axis=1).tolist() == (nights["subject"] == 3).tolist()


def test_the_last_run_holds_every_night_once(prepared):
    entries, nights = prepared
    sites = with_everybody(plan_experiment(entries, nights, frozenset(), RECIPE).trials[0], RECIPE).sites
    held = [night.record for site in sites for night in (*site.training, *site.validation)]
    assert sorted(held) == [entry.record for entry in entries]


def test_the_card_shows_the_figures_in_the_shipped_file():
    results = json.loads(read_metadata(SHIPPED)["results"])
    card = CARD.read_text(encoding="utf-8")
    assert f"{results['ucddb']['minutes']['auc']['value']:.3f}" in card
    assert fill_card(card, {name: DatasetFigures(**own) for name, own in results.items()}) == card
