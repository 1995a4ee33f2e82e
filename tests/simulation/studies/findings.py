"""A study's findings with its sites in this process, since Flower's engine takes long to start."""

from server.job import run_job
from simulation.arms.harvest import gather_outcome, reap, stack
from simulation.arms.schedule import ArmRun
from simulation.arms.testing import examine
from simulation.arms.training import InProcess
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
        harvests = [reap(trial, [_federate(trial, study.probe)]) for trial in experiment.trials]
        outcome = gather_outcome(experiment, *prepared, harvests, seconds=0)
        measurements = stack([harvest.measurements for harvest in harvests])
        findings[variant.name] = Finding(variant, outcome, compare(outcome), measurements)
    return findings


def _federate(trial, probe):
    result = run_job(InProcess(*trial.federation()), trial.job)
    measurements = probe(trial, "federated", result) if probe else None
    return ArmRun(0, "federated", result, examine(trial, "federated", result), measurements)
