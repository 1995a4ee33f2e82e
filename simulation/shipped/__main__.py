"""Rebuild the shipped ECG model and the figures on its card.

Usage: python -m fedapnea.simulation.shipped DATA, where DATA holds the folders apnea-ecg, slpdb and ucddb.
"""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path

from fedapnea.client.scoring.model import SHIPPED
from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.core.recording import Channels, Entry
from fedapnea.shared.models.detector import load_detector, read_metadata, save_detector
from fedapnea.shared.storage.output import output_folder, write_csv
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.datasets.loading import find_entries
from fedapnea.simulation.shipped.card import fill_card
from fedapnea.simulation.shipped.evaluation import DatasetFigures, fit_mapping, measure, score_held_out
from fedapnea.simulation.shipped.training import FINAL, FOLDS, train_models

DATASETS = ("apnea-ecg", "slpdb", "ucddb")
RECIPE = SimulationSettings(tasks=("ecg",), folds=5, device="cpu")
CARD = Path(__file__).resolve().parents[2] / "docs" / "model-card.md"


def finish_model(entries: Sequence[Entry], work: Path, out: Path) -> dict[str, DatasetFigures]:
    """Measure the folds' models in `work`, fit the AHI on their predictions, and write the model to `out`."""
    held_out = score_held_out(entries, sorted(work.glob(FOLDS)))
    write_csv(held_out.minutes, work / "minutes.csv")
    write_csv(held_out.nights, work / "nights.csv")
    figures, about = measure(held_out), read_metadata(work / FINAL)
    save_detector(
        load_detector(work / FINAL),
        out,
        training_data=json.loads(about["training_data"]),
        settings=json.loads(about["settings"]),
        ahi=fit_mapping(held_out.comparable).model_dump(),
        results={dataset: own.model_dump() for dataset, own in figures.items()},
    )
    return figures


def rebuild(data: Path, work: Path, *, train: bool) -> None:
    if missing := [name for name in DATASETS if not (data / name).is_dir()]:
        raise InputError(
            f"{data} lacks {missing[0]}. Get it with: fedapnea fetch {missing[0]} {data / missing[0]}"
        )
    entries, _ = find_entries([data / name for name in DATASETS], (), Channels())
    if train:
        with output_folder(work, force=True) as staging:
            train_models(entries, RECIPE, staging, _show_progress)
    elif not (work / FINAL).exists():
        raise InputError(f"{work} holds no trained models. Leave out --refit.")
    figures = finish_model(entries, work, SHIPPED)
    CARD.write_text(fill_card(CARD.read_text(encoding="utf-8"), figures), encoding="utf-8")
    sys.stdout.write(f"Wrote {SHIPPED} and the tables in {CARD}\n")


def _show_progress(stage: str, done: int, total: int) -> None:
    sys.stderr.write(f"\r{stage}: {done}/{total}" + "\n" * (done == total))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m fedapnea.simulation.shipped", description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--work", type=Path, default=Path("runs/model"), help="for models and predictions")
    parser.add_argument("--refit", action="store_true", help="measure the models in --work without training")
    arguments = parser.parse_args()
    try:
        rebuild(arguments.data, arguments.work, train=not arguments.refit)
    except FedapneaError as error:
        parser.exit(2 if isinstance(error, InputError) else 1, f"Error: {error}\n")
