"""A study's findings with its sites in this process, since Flower's engine takes long to start."""

from server.job import run_job
from simulation.arms.harvest import gather_outcome, reap, stack
from simulation.arms.schedule import ArmRun
from simulation.arms.testing import examine
from simulation.arms.training import InProcess, alone
from simulation.comparison import compare
from simulation.plan.experiment import plan_experiment
from simulation.studies.framework.design import Brief, Finding
from simulation.studies.framework.run import variant_settings


def find(study, prepared, variants=None, **flags):
    """Return the findings of some variants; by default, those of the tiny size."""
    brief = Brief("tiny", prepared[0], cross_validated=True)
    findings = {}
    for variant in variants or study.variants(brief):
        experiment = plan_experiment(*prepared, frozenset(), variant_settings(study, brief, flags, variant))
        harvests = [reap(trial, list(_run_arms(trial, study.probe))) for trial in experiment.trials]
        outcome = gather_outcome(experiment, *prepared, harvests, seconds=0)
        measurements = stack([harvest.measurements for harvest in harvests])
        findings[variant.name] = Finding(variant, outcome, compare(outcome), measurements)
    return findings


def _run_arms(trial, probe):
    arms = {"federated": trial.federation(), "centralized": [trial.pooled()]}
    for arm, sites in (arms | {f"local:{site.name}": [site] for site in trial.sites}).items():
        if arm.partition(":")[0] in trial.settings.arms:
            result = run_job(InProcess(*sites), trial.job if arm == "federated" else alone(trial.lone_job))
            yield ArmRun(
                0, arm, result, examine(trial, arm, result), probe(trial, arm, result) if probe else None
            )
