"""Rebuild the shipped ECG model and the figures on its card.

Usage: python -m fedapnea.simulation.shipped DATA, where DATA holds the folders apnea-ecg, hugcdn, slpdb and
ucddb. With --compare, it also trains the pooled, local, left-out and linear models of docs/results.md.
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import torch

from fedapnea.client.data.fingerprint import fingerprint_night
from fedapnea.client.data.nights import prepare
from fedapnea.client.data.seen import NightIdentity, describe_nights
from fedapnea.client.io import find_recordings
from fedapnea.client.scoring.model import SHIPPED
from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.models.detector import save_detector
from fedapnea.shared.models.lineage import Lineage, TrainingStep
from fedapnea.shared.storage.output import write_csv
from fedapnea.simulation.shipped.card import card_tables, comparison_tables, fill_page
from fedapnea.simulation.shipped.evaluation import (
    estimate_from_other_folds,
    fit_regression,
    measure,
    minute_figures,
)
from fedapnea.simulation.shipped.held_out import HeldOut, predict_held_out
from fedapnea.simulation.shipped.training import Hospitals, Trainer, comparison_tests, federated_tests

DATASETS = ("apnea-ecg", "hugcdn", "slpdb", "ucddb")
CARD, RESULTS = (
    Path(__file__).resolve().parents[2] / "docs" / name for name in ("model-card.md", "results.md")
)
SCORING = (
    "Minutes follow the scorers of four hospitals together (Apnea-ECG, HuGCDN2014, MIT-BIH PSG and UCDDB), "
    "single events those of UCDDB, and the AHI the sleep studies of Apnea-ECG, HuGCDN2014 and UCDDB."
)


def load_hospitals(data: Path, cache: Path) -> Hospitals:
    """Return each data set's scored nights."""
    if missing := [name for name in DATASETS if not (data / name).is_dir()]:
        raise InputError(f"{data} lacks the folder {missing[0]}. docs/reference/formats.md names it.")
    hospitals = {}
    for name in DATASETS:
        nights = [prepare(entry, Channels(), ["heart"], cache) for entry in find_recordings(data / name)]
        hospitals[name] = [night for night in nights if night.is_scored]
    return hospitals


def ship(hospitals: Hospitals, trainer: Trainer, held_out: HeldOut) -> None:
    """Train on everybody. The AHI is fitted, and all is measured, on the predictions of the folds."""
    detector, figures = trainer.train("everybody", hospitals), measure(held_out)
    identities = [
        NightIdentity.of(night.record, night.subject, name, fingerprint_night(night))
        for name, nights in hospitals.items()
        for night in nights
    ]
    step = TrainingStep.of(detector, "shipped", sites=tuple(hospitals), **describe_nights(identities))
    used = step.model_dump(mode="json", include={"datasets", "people", "nights", "simulated"})
    save_detector(
        detector,
        SHIPPED,
        training_data=used | {"validation_people": 0, "sites": len(hospitals), "labels": "reference"},
        lineage=Lineage().then(step).model_dump(mode="json"),
        settings=trainer.settings.model_dump(mode="json"),
        scoring={"follows": SCORING},
        ahi=fit_regression(held_out.nights).model_dump(),
        results={dataset: own.model_dump() for dataset, own in figures.items()},
    )
    write_csv(held_out.minutes, trainer.folder / "minutes.csv")
    write_csv(estimate_from_other_folds(held_out.nights), trainer.folder / "nights.csv")
    _fill(CARD, card_tables(figures))


def compare(hospitals: Hospitals, trainer: Trainer, federated: HeldOut) -> None:
    minutes = pd.concat([federated.minutes, predict_held_out(comparison_tests(hospitals, trainer)).minutes])
    write_csv(minutes, trainer.folder / "comparison.csv")
    arms = {
        arm: {dataset: minute_figures(own) for dataset, own in rows.groupby("dataset")}
        for arm, rows in minutes.groupby("arm")
    }
    _fill(RESULTS, comparison_tables(arms))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m fedapnea.simulation.shipped", description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--work", type=Path, default=Path("runs/model"), help="for models and predictions")
    parser.add_argument("--refit", action="store_true", help="keep the models that --work already holds")
    parser.add_argument("--compare", action="store_true", help="also train the other arms")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    trainer = Trainer(arguments.work / "models", _show_progress)
    try:
        hospitals = load_hospitals(arguments.data, arguments.work / "cache")
        trainer.folder.mkdir(parents=True, exist_ok=True)
        for old in () if arguments.refit else trainer.folder.glob("*.safetensors"):
            old.unlink()
        held_out = predict_held_out(federated_tests(hospitals, trainer))
        ship(hospitals, trainer, held_out)
        if arguments.compare:
            compare(hospitals, trainer, held_out)
    except FedapneaError as error:
        parser.exit(2 if isinstance(error, InputError) else 1, f"Error: {error}\n")


def _fill(page: Path, tables: Mapping[str, str]) -> None:
    page.write_text(fill_page(page.read_text(encoding="utf-8"), tables), encoding="utf-8")
    sys.stdout.write("\n".join([*tables.values(), f"Wrote these tables into {page}\n"]))


def _show_progress(stage: str, done: int, total: int) -> None:
    sys.stderr.write(f"\r{stage}: {done}/{total}" + "\n" * (done == total))


if __name__ == "__main__":
    main()
