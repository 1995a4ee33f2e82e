"""A study's findings with its sites in this process, since Flower's engine takes long to start."""

from fedapnea.server.job import run_job
from fedapnea.simulation.arms.fold_result import collect_fold_result, gather_outcome, stack
from fedapnea.simulation.arms.schedule import ArmRun
from fedapnea.simulation.arms.testing import evaluate_arm
from fedapnea.simulation.arms.training import InProcessConsortium, alone
from fedapnea.simulation.comparison import compare
from fedapnea.simulation.experiment.plan import plan_experiment
from fedapnea.simulation.studies.framework.design import Finding
from fedapnea.simulation.studies.framework.run import variant_settings
from fedapnea.simulation.studies.framework.variants import StudyContext


def find(study, prepared, variants=None, **flags):
    """Return the findings of some variants; by default, those of the tiny size."""
    context = StudyContext("tiny", prepared[0], cross_validated=True)
    findings = {}
    for variant in variants or study.variants(context):
        experiment = plan_experiment(*prepared, frozenset(), variant_settings(study, context, flags, variant))
        fold_results = [
            collect_fold_result(trial, list(_run_arms(trial, study.probe))) for trial in experiment.trials
        ]
        outcome = gather_outcome(experiment, *prepared, fold_results, seconds=0)
        measurements = stack([fold_result.measurements for fold_result in fold_results])
        findings[variant.name] = Finding(variant, outcome, compare(outcome), measurements)
    return findings


def _run_arms(trial, probe):
    arms = {"federated": trial.federation(), "centralized": [trial.pooled()]}
    for arm, sites in (arms | {f"local:{site.name}": [site] for site in trial.sites}).items():
        if arm.partition(":")[0] in trial.settings.arms:
            result = run_job(
                InProcessConsortium(*sites), trial.job if arm == "federated" else alone(trial.single_site_job)
            )
            yield ArmRun(
                0, arm, result, evaluate_arm(trial, arm, result), probe(trial, arm, result) if probe else None
            )
