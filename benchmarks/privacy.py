"""What differential privacy leaves of the federated models, as a mean over several draws of noise.

    python -m benchmarks.privacy DATA/apnea-ecg --epsilon 8 --draws 5
    python -m benchmarks.privacy BEDS --tasks ecg bcg

The folds, job, sites and secure sum are those of `fedapnea simulate --epsilon`, in this one process.
"""

import argparse
import os
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ.update(OMP_NUM_THREADS="1", FLWR_TELEMETRY_ENABLED="0", FLWR_DISABLE_UPDATE_CHECK="1")

import numpy as np
import torch
from flwr.app import Context, RecordDict
from sklearn.metrics import roc_auc_score

from fedapnea.client.data.nights import prepare
from fedapnea.client.inference.predictor import Predictor
from fedapnea.client.io import find_recordings
from fedapnea.client.scoring.private_start import PUBLIC_MODELS, private_defaults
from fedapnea.client.secure_aggregation import answer_masked
from fedapnea.server.job import run_job
from fedapnea.server.rounds.secure_aggregation.summing import secure_sum
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.models.detector import THRESHOLD, load_detector
from fedapnea.simulation.arms.training import InProcessConsortium
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.plan import plan_experiment


class MaskingConsortium(InProcessConsortium):
    def aggregate_securely(self, request, sites):
        contexts = {site: Context(1, node, {}, RecordDict(), {}) for node, site in enumerate(sites)}

        def exchange(requests):
            return {
                site: answer_masked(own.body, own, contexts[site], self._sites[site].answer)
                for site, own in requests.items()
            }

        return secure_sum(exchange, request, sites)


def train(trial, *, secure):
    """The seed fixes the folds and the examples. The noise is drawn anew."""
    job = trial.job.model_copy(update={"secure_aggregation": secure})
    result = run_job(MaskingConsortium(*trial.sites), job, start=trial.start)
    return {task: trained.detector for task, trained in result.models.items()}


def score(trials, models, task):
    """Return the accuracy, the AUC and the share of normal minutes, over the test people of all folds."""
    probability, apnea = [], []
    for trial, own in zip(trials, models, strict=True):
        detector = own[task]
        predictor = Predictor(detector.architecture, detector.weights, torch.device("cpu"))
        for night in trial.test:
            reference = night.reference if task == "ecg" else night.beside_bed(night.reference)
            logits = predictor(night).minutes(reference.judged_start_s)
            probability.extend(detector.calibration.probability(logits))
            apnea.extend(reference.apnea)
    is_right = (np.array(probability) >= THRESHOLD) == apnea
    return is_right.mean(), roc_auc_score(apnea, probability), 1 - np.mean(apnea)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--epsilon", type=float, default=8)
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--tasks", nargs="+", choices=list(PUBLIC_MODELS), default=["ecg"])
    parser.add_argument("--noise", nargs="+", choices=["own", "shared"], default=["own", "shared"])
    arguments = parser.parse_args()
    start = {task: load_detector(PUBLIC_MODELS[task]) for task in ("ecg", *arguments.tasks)}
    flags = {"epsilon": arguments.epsilon, "tasks": arguments.tasks, "folds": 3, "device": "cpu"}
    flags |= {f"{task}_model": model.architecture.name for task, model in start.items()}
    settings = SimulationSettings(**private_defaults(flags, start))
    with TemporaryDirectory() as cache:
        entries = find_recordings(arguments.data)
        feature_sets = [model.architecture.entry.feature_set for model in start.values()]
        nights = [prepare(entry, Channels(), feature_sets, Path(cache)) for entry in entries]
        trials = plan_experiment(entries, nights, frozenset(), settings, start).trials
        print("Simulated signals.\n" * any(night.simulated for night in nights), end="")
        for task in arguments.tasks:
            accuracy, auc, normal = score(trials, [start] * len(trials), task)
            print(f"{task}, public start: {accuracy:.2%}, AUC {auc:.3f}. Always normal: {normal:.2%}")
        for noise in arguments.noise:
            draws = [[train(own, secure=noise == "shared") for own in trials] for _ in range(arguments.draws)]
            for task in arguments.tasks:
                accuracy, auc, _ = np.transpose([score(trials, models, task) for models in draws])
                span = f"{accuracy.min():.2%} to {accuracy.max():.2%}"
                print(
                    f"{task}, {noise} noise: {accuracy.mean():.2%} ({span}), AUC {auc.mean():.3f}", flush=True
                )


if __name__ == "__main__":
    main()
