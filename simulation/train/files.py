"""Writing a training's tables and its page."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fedapnea.shared.report.charts import BLUE, Chart, draw_chart, round_curve
from fedapnea.shared.report.page import write_page
from fedapnea.shared.storage.output import write_csv, write_json
from fedapnea.simulation.experiment.trial import MODEL_NAMES
from fedapnea.simulation.partition.train_test_split import Fold
from fedapnea.simulation.train.results import TrainedModel, TrainingResults


def write_training(folder: Path, fold: Fold, results: TrainingResults) -> None:
    write_csv(pd.DataFrame(map(asdict, fold.places)).drop(columns="site"), folder / "splits.csv")
    write_json(results.model_dump(mode="json"), folder / "results.json")
    models = [(title, results.models[task]) for task, title in MODEL_NAMES.items() if task in results.models]
    write_page(
        folder / "report.html",
        "fedapnea.simulation.train",
        "training.html",
        simulated=results.simulated,
        results=results,
        models=[(title, model, _loss_curve(model)) for title, model in models],
    )


def _loss_curve(model: TrainedModel) -> Chart:
    curve = round_curve([(point.round, point.training_loss) for point in model.curve])

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        axes.plot(*curve.T, color=BLUE, marker="o" if len(curve) == 1 else None)
        axes.set(xlabel="Round", ylabel="Training loss")
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))

    return draw_chart(draw, height_in=2.8, simulated=model.lineage.simulated)
