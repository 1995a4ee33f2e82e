"""What differential privacy leaves of the federated ECG model, as a mean over several draws of noise.

python -m benchmarks.privacy DATA/apnea-ecg --epsilon 8 --draws 5
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import fedapnea
from fedapnea.client.scoring.private_start import PUBLIC_MODELS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--epsilon", type=float, default=8)
    parser.add_argument("--draws", type=int, default=5)
    arguments = parser.parse_args()
    start = fedapnea.evaluate(arguments.data, model=PUBLIC_MODELS["ecg"]).results.minutes
    print(f"Always normal: {start.always_normal.value:.1%}")
    print(f"The public start: {start.accuracy.value:.1%}, AUC {start.auc.value:.3f}", flush=True)
    settings = {"arms": ["federated"], "tasks": ["ecg"], "folds": 3, "epsilon": arguments.epsilon}
    figures = {False: [], True: []}
    with TemporaryDirectory() as cache:
        for _ in range(arguments.draws):  # The seed fixes the folds. The noise is drawn anew.
            for secure, own in figures.items():
                run = fedapnea.simulate(arguments.data, secure_aggregation=secure, cache=cache, **settings)
                arm = run.results.tasks["ecg"].arms["federated"]
                own.append((arm.accuracy.value, arm.auc.value))
                accuracy, auc = np.array(own).T
                print(
                    f"{'Shared' if secure else 'Own'} noise, {len(own)} draws: {accuracy.mean():.1%} "
                    f"({accuracy.min():.1%} to {accuracy.max():.1%}), AUC {auc.mean():.3f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
