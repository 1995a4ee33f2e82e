"""A leak audit of the federated ECG model at several epsilons, beside its accuracy.

The loss attack suspects the people whom a model fits well, and the shadow attack also knows how well other
models fit them. An attack that fails does not show that a model is safe.
"""

from dataclasses import dataclass, replace

import pandas as pd

from fedapnea.client.scoring.private_start import private_defaults, public_starts
from fedapnea.server.rounds.results import JobResult
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import decimal, percent, signed_points, with_span
from fedapnea.shared.models.detector import load_detector
from fedapnea.simulation.arms.fold_result import stack
from fedapnea.simulation.arms.testing import evaluate_arm
from fedapnea.simulation.comparison.membership import (
    attack_auc,
    highest_auc,
    loss_attack,
    losses_by_person,
    shadow_attack,
)
from fedapnea.simulation.comparison.results import FEDERATED, Estimate
from fedapnea.simulation.experiment.plan import Trial
from fedapnea.simulation.studies.framework.design import Conclusion, Finding, Findings, Section, Study
from fedapnea.simulation.studies.framework.tables import (
    ACCURACY,
    Guide,
    Row,
    Table,
    TableCell,
    describe_change,
    dot_plot,
    line_plot,
)
from fedapnea.simulation.studies.framework.variants import SIZES, Flags, StudyContext, Variant

_UNPROTECTED = "no-protection"
_USUAL_EPSILON = 8
_CONSORTIA = (25, 100, 400, 1600)
"""Smaller numbers of training people to try, where the data has at least three times as many people."""


def _flags(context: StudyContext) -> Flags:
    # Three folds are the fewest that leave every attack a shadow model.
    folds = context.pick(full=5, quick=3, tiny=3)
    return {"arms": ["federated"], "tasks": ["ecg"], "folds": folds}


def _variants(context: StudyContext) -> list[Variant]:
    if not context.cross_validated:
        raise InputError(
            "The privacy study needs everyone both inside and outside some model's training data. "
            "Leave out --split and --test."
        )
    epsilons = context.pick(full=(32, _USUAL_EPSILON, 1), quick=(_USUAL_EPSILON, 1), tiny=(_USUAL_EPSILON,))
    fewer = [people for people in _CONSORTIA if 3 * people <= context.people and context.size == "full"]
    variants = [
        *(_variant(epsilon) for epsilon in (None, *epsilons)),
        *(_variant(epsilon, people) for people in fewer for epsilon in (None, _USUAL_EPSILON)),
    ]
    return [_as_epsilon_chooses(variant, {**SIZES[context.size], **context.asked}) for variant in variants]


def _as_epsilon_chooses(variant: Variant, asked: Flags) -> Variant:
    flags = {**asked, **variant.flags, "tasks": ["ecg"]}
    for file in public_starts(flags, ()):
        defaults = private_defaults(flags, ["ecg"])
        added = {name: value for name, value in defaults.items() if flags.get(name) is None}
        model = load_detector(file).architecture.name
        return replace(variant, flags={**variant.flags, **added, "ecg_model": model}, init=file)
    return variant


def _variant(epsilon: int | None, people: int | None = None) -> Variant:
    name, label = f"epsilon-{epsilon}" if epsilon else _UNPROTECTED, _protection(epsilon)
    if people is None:
        return Variant(name, label, {"epsilon": epsilon})
    flags = {"epsilon": epsilon, "training_people": people}
    return Variant(f"{name}-{people}-people", f"{label}, {people} people", flags, optional=True)


def _protection(epsilon: object) -> str:
    return f"Epsilon {epsilon}" if epsilon else "No protection"


def _measure_losses(trial: Trial, arm: str, result: JobResult) -> pd.DataFrame:
    """Validation people are neither members nor non-members: they have a say in the calibration only."""
    if arm != FEDERATED:
        return pd.DataFrame()
    members = [night for night in trial.pooled().training if night.is_scored]
    everyone = replace(trial, test=(*members, *trial.test))
    rows = stack(evaluate_arm(everyone, "audit", result).predictions)
    losses = losses_by_person(rows[rows["task"] == "ecg"]).reset_index()
    return losses.assign(member=losses["subject"].isin([night.subject for night in members]).astype(int))


@dataclass(frozen=True)
class _Audit:
    finding: Finding
    cost: Estimate
    """Its accuracy minus that of the unprotected model of as many people."""
    loss_attack: Estimate
    shadow_attack: Estimate

    @classmethod
    def of(cls, finding: Finding, findings: Findings) -> "_Audit":
        people, losses = finding.variant.flags.get("training_people"), finding.measurements
        unprotected = findings.get(f"{_UNPROTECTED}-{people}-people" if people else _UNPROTECTED)
        attacks = (attack_auc(losses, attack(losses)) for attack in (loss_attack, shadow_attack))
        return cls(finding, finding.minus(unprotected).accuracy, *attacks)

    @property
    def epsilon(self) -> object:
        return self.finding.variant.flags["epsilon"]

    @property
    def whole(self) -> bool:
        return "training_people" not in self.finding.variant.flags

    @property
    def people(self) -> str:
        return f"{self.finding.training_people:,} {'simulated ' * self.finding.results.simulated}people"

    @property
    def attack(self) -> Estimate:
        return max(self.loss_attack, self.shadow_attack, key=lambda auc: auc.value or 0)

    def row(self) -> Row:
        scores, spent = self.finding.scores(), self.finding.results.privacy.epsilon
        most = None if spent is None else highest_auc(spent)
        return [
            TableCell("variant", "", self.finding.variant.name),
            TableCell("protection", "Protection", _protection(self.epsilon)),
            TableCell("epsilon", "", spent),
            TableCell("training_people", "Training people", self.finding.training_people),
            TableCell("accuracy", "Accuracy", scores.accuracy, percent),
            TableCell("accuracy_change", "Change, points", self.cost, signed_points),
            TableCell("auc", "Apnea AUC", scores.auc, decimal),
            TableCell("loss_attack_auc", "Loss attack", self.loss_attack, decimal),
            TableCell("shadow_attack_auc", "Shadow attack", self.shadow_attack, decimal),
            TableCell("highest_attack_auc", "Most that epsilon allows", most, decimal),
        ]

    def sentence(self) -> str:
        how = f"At epsilon {self.epsilon}" if self.epsilon else "With no protection"
        accuracy, one_class = self.finding.scores().accuracy, self.finding.results.tasks["ecg"].one_class
        useless = (accuracy.low or accuracy.value or 0) <= (one_class.accuracy.value or 0)
        return (
            f"{how}, the better attack reaches an AUC of {with_span(self.attack, decimal)}, and the model "
            f"classifies {with_span(accuracy, percent)} of minutes correctly"
            + f", no clear gain on calling every minute {one_class.call}" * useless
            + "."
        )


_ATTACKS = ("loss_attack_auc", "shadow_attack_auc")
_SHOWN = ("protection", "accuracy", "accuracy_change", "auc", *_ATTACKS)
_GUESS: Guide = "A guess", 0.5


def _conclude(findings: Findings) -> Conclusion:
    audits = [_Audit.of(finding, findings) for finding in findings.values()]
    whole = [audit for audit in audits if audit.whole]
    usual = [audit for audit in audits if audit.epsilon in (None, _USUAL_EPSILON)]
    usual.sort(key=lambda audit: audit.finding.training_people)
    told = [audit for audit in usual if audit.whole] or audits[:1]
    answer = [_headline(told), " ".join(audit.sentence() for audit in told)]
    guide = audits[0].finding.one_class()
    sections = [_by_epsilon(whole, guide)] if whole else []
    if whole != audits:
        sections.append(_by_people(usual, guide))
    if len(priced := [audit for audit in usual if audit.cost.value is not None]) > 1:
        fewest, most = (
            f"{describe_change(audit.cost)} with {audit.people}" for audit in (priced[0], priced[-1])
        )
        answer.append(f"Epsilon {_USUAL_EPSILON} {fewest}, and {most}.")
    notes = [
        "An attack that fails does not show that a model is safe: a better one may exist. Only epsilon "
        "is a guarantee. These attacks see the finished model, and not the updates that a server sees."
    ]
    if any(audit.finding.variant.init for audit in audits):
        notes.append(
            "The private models start from a public one, which has seen HuGCDN2014, MIT-BIH PSG and UCDDB. "
            "On the people of those sets, their figures are no test."
        )
    if any(audit.shadow_attack.value is None for audit in audits):
        notes.append("The shadow attack, which is the stronger, needs --folds 3 or more.")
    return Conclusion(answer, sections, notes)


def _headline(audits: list[_Audit]) -> str:
    first, last = audits[0], audits[-1]
    how = f"at epsilon {first.epsilon}" if first.epsilon else "with no protection"
    leak = "partly gives away" if (first.attack.low or 0) > 0.5 else "does not clearly give away"
    cost = (
        "" if first is last else f", and a guarantee of epsilon {last.epsilon} {describe_change(last.cost)}"
    )
    return f"Trained on {first.people} {how}, the model {leak} who they were{cost}."


def _by_epsilon(audits: list[_Audit], guide: Guide) -> Section:
    rows = [audit.row() for audit in audits]
    table = Table("protection", "Accuracy, and the attacks' AUC", rows, (*_SHOWN, "highest_attack_auc"))
    return Section(
        "The leak, and the price of closing it",
        "The attacker has the model and a person's scored nights, and asks whether they were in its training "
        "data. The loss attack suspects those whom the model fits well. The shadow attack also knows how "
        "well other models trained on that person fit them. An AUC of 0.5 is a guess, and 1 is certainty.",
        [
            dot_plot(table, _ATTACKS, "What an attacker learns", "AUC: was this person trained on?", _GUESS),
            dot_plot(table, ["accuracy"], "What the model is worth", guide=guide),
        ],
        [table],
    )


def _by_people(audits: list[_Audit], guide: Guide) -> Section:
    rows = [audit.row() for audit in audits]
    table = Table("people", "By the number of people trained on", rows, ("training_people", *_SHOWN))
    return Section(
        "What more people change",
        "A site's noise is the same however many people it has, while their gradients add up. "
        "Every row is tested on the same people.",
        [
            line_plot(table, "training_people", "accuracy", "protection", ACCURACY, guide),
            line_plot(table, "training_people", "auc", "protection", "Minutes ranked correctly", _GUESS),
        ],
        [table],
    )


STUDY = Study(_variants, _conclude, _flags, _measure_losses)
