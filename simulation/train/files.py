"""Writing a training's tables and its page."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd

from fedapnea.shared.models import MODEL_TITLES
from fedapnea.shared.report.axes import learning_curves
from fedapnea.shared.report.charts import BLUE, Chart
from fedapnea.shared.report.page import write_page
from fedapnea.shared.storage.output import write_csv, write_json
from fedapnea.simulation.partition.train_test_split import Fold
from fedapnea.simulation.train.results import TrainedModel, TrainingResults


def write_training(folder: Path, fold: Fold, results: TrainingResults) -> None:
    write_csv(pd.DataFrame(map(asdict, fold.places)).drop(columns="site"), folder / "splits.csv")
    write_json(results.model_dump(mode="json"), folder / "results.json")
    models = [(title, results.models[task]) for task, title in MODEL_TITLES.items() if task in results.models]
    write_page(
        folder / "report.html",
        "fedapnea.simulation.train",
        "training.html",
        simulated=results.simulated,
        results=results,
        models=[(title, model, _loss_curve(model)) for title, model in models],
    )


def _loss_curve(model: TrainedModel) -> Chart | None:
    curve = model.curve, "training_loss", {"color": BLUE}
    return learning_curves([curve], "Training loss", height_in=2.8, simulated=model.lineage.simulated)
