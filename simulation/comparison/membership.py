"""Membership inference by person: from a model and someone's scored nights, were they trained on?

In cross-validation everyone is a member for some folds' models and a non-member for one, so members
and non-members are the same people, and nothing but the training sets them apart.
"""

import numpy as np
import pandas as pd
from scipy.special import xlogy

from fedapnea.shared.evaluation.metrics import count_pairs
from fedapnea.simulation.comparison.resampling import estimate, resample_people, weighted_auc
from fedapnea.simulation.comparison.results import Estimate

_MODEL = ["seed", "fold"]
_SUREST = 1e-6  # Predictions are rounded to this.


def losses_by_person(predictions: pd.DataFrame) -> pd.Series:
    """Return the mean cross-entropy over each person's minutes."""
    probability, apnea = predictions["probability"].clip(_SUREST, 1 - _SUREST), predictions["reference"]
    loss = -xlogy(apnea, probability) - xlogy(1 - apnea, 1 - probability)
    return loss.groupby(predictions["subject"]).mean().rename("loss")


def loss_attack(losses: pd.DataFrame) -> pd.Series:
    """Suspect those whom a model fits better than it fits most (Yeom et al., 2018).

    `losses` has a row for each model and person: `seed, fold, subject, member, loss`.
    """
    fit = -np.log(losses["loss"])
    return fit - fit.groupby([losses[key] for key in _MODEL]).transform("mean")


def shadow_attack(losses: pd.DataFrame) -> pd.Series:
    """Allow for how hard each person is, as shadow models show it (Watson et al., 2022).

    The shadows are the other models that were trained on the person. Taking the rest as well would give the
    answer away, since each person is left out of just one fold. NaN where there is no shadow.
    """
    fit, member = loss_attack(losses), losses["member"].astype(float)
    total, count = (
        values.groupby(losses["subject"]).transform("sum") - values for values in (fit * member, member)
    )
    return fit - total / count.where(count > 0)


def attack_auc(losses: pd.DataFrame, suspicion: pd.Series) -> Estimate:
    """Return the chance that a member is suspected more than a non-member. Guessing gives 0.5."""
    rows = losses.assign(suspicion=suspicion).dropna(subset="suspicion")
    if rows["member"].nunique() < 2:
        return Estimate(value=None)
    people, person = np.unique(rows["subject"].to_numpy(str), return_inverse=True)
    distinct, rank = np.unique(rows["suspicion"], return_inverse=True)
    member, shape = rows["member"].to_numpy(bool), (len(people), len(distinct))
    others, members = (count_pairs(person[own], rank[own], shape) for own in (~member, member))
    return estimate(weighted_auc(resample_people(people), others, members), len(people))


def highest_auc(epsilon: float) -> float:
    """Return the AUC that no attack on a model with this epsilon can pass, but for delta."""
    return 1 / (1 + float(np.exp(-epsilon)))
