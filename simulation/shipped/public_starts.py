"""The recipe of the two models that `--epsilon` starts from. Neither has seen Apnea-ECG.

python -m fedapnea.simulation.shipped.public_starts DATA
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression

from fedapnea.client.data.nights import Night, prepare
from fedapnea.client.inference.padding import MARGIN_S, pad_by_reflection
from fedapnea.client.io import find_recordings
from fedapnea.client.scoring.private_start import PUBLIC_MODELS
from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.events import MINUTE_S
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.features import heart
from fedapnea.shared.models.detector import Architecture, Calibration, Detector, load_detector, save_detector
from fedapnea.shared.models.lineage import Lineage, TrainingStep
from fedapnea.shared.models.network import build_network
from fedapnea.shared.models.private_linear import COMPONENTS
from fedapnea.shared.protocol.settings import from_flags
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.datasets.loading import Sources
from fedapnea.simulation.synthetic import synth
from fedapnea.simulation.train.run import run_training

PUBLIC_SETS = ("hugcdn", "slpdb", "ucddb")
_LINEAR = Architecture(name="private-linear")
_PEOPLE, _MINUTES = 30, 45
_SEED = 1_000_003  # Far from any that a user's simulated test people are likely to have.


def fit_ecg_model(data: Path, cache: Path) -> None:
    """Whiten the features on the public nights, and fit a logistic regression to their minutes."""
    entries = [entry for name in PUBLIC_SETS for entry in find_recordings(data / name)]
    nights = [night for e in entries if (night := prepare(e, Channels(), {"heart"}, cache)).is_scored]
    features = np.vstack([_minute_features(night) for night in nights])
    apnea = np.concatenate([night.reference.apnea for night in nights if night.reference])
    pca = PCA(COMPONENTS, whiten=True, svd_solver="full").fit(features)
    regression = LogisticRegression().fit(pca.transform(features), apnea)
    weights = {
        "logit.0.mean": pca.mean_,
        "logit.0.components": pca.components_.T / np.sqrt(pca.explained_variance_),
        "logit.1.weight": regression.coef_[:, :, None, None],
        "logit.1.bias": regression.intercept_,
    }
    model = Detector(
        _LINEAR, {n: np.ascontiguousarray(w, np.float32) for n, w in weights.items()}, Calibration()
    )
    people = len({night.subject for night in nights})
    _save(model, datasets=PUBLIC_SETS, people=people, nights=len(nights), simulated=False)


def train_student(scratch: Path) -> None:
    """Simulated people are nobody, so a student may learn from them freely."""
    cohort, out = scratch / "simulated", scratch / "student"
    synth(
        cohort,
        subjects=_PEOPLE,
        minutes=_MINUTES,
        seed=_SEED,
        bed="mixed",
        artefacts="all",
        ecg_fs=100,
        bcg_fs=50,
    )
    settings = from_flags(SimulationSettings, ecg_model="scattering", bcg_model="any-bed")
    run_training(Sources([cohort]), settings, out, ahi_folds=0)
    student = load_detector(out / "models" / "bcg.safetensors")
    _save(student, datasets=("simulated",), people=_PEOPLE, nights=_PEOPLE, simulated=True)


def _minute_features(night: Night) -> FloatArray:
    """Return what the projection reads, at the middle of each scored minute."""
    network, read = build_network(_LINEAR).eval(), []
    network.get_submodule("logit").register_forward_pre_hook(lambda _, inputs: read.append(inputs[0]))
    padded = pad_by_reflection(night.features("heart"), night.unusable_ecg())[: heart.CHANNELS]
    padded = np.pad(padded, ((0, 0), (0, -padded.shape[1] % 1200)))
    with torch.inference_mode():
        network(torch.from_numpy(padded)[None])
    frames = read[0][0, :, 0].numpy()
    times_s = (np.arange(frames.shape[1]) + 0.5) * padded.shape[1] / heart.FS / frames.shape[1] - MARGIN_S
    centres_s = night.reference.judged_start_s + MINUTE_S / 2 if night.reference else np.empty(0)
    return np.array([np.interp(centres_s, times_s, feature) for feature in frames]).T


def _save(model: Detector, **about: object) -> None:
    step = TrainingStep.of(model, "public_starts", **about)
    lineage = Lineage(steps=(step,)).model_dump(mode="json")
    save_detector(model, PUBLIC_MODELS[model.architecture.entry.task], training_data=about, lineage=lineage)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        fit_ecg_model(Path(sys.argv[1]), Path(folder) / "cache")
        train_student(Path(folder))
