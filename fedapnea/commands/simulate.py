"""`fedapnea simulate`"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fedapnea.options import (
    METHODS_PANEL,
    AddedShare,
    Augment,
    Balance,
    Baskets,
    Bcg,
    Clip,
    Config,
    DcganSteps,
    Delta,
    Ecg,
    Epsilon,
    Force,
    Fraction,
    Fs,
    Json,
    MaxUpdateNorm,
    Modes,
    Out,
    SamplingRate,
    SecureAggregation,
    Seed,
    split_modes,
    split_names,
)
from fedapnea.shared.models import model_names
from fedapnea.terminal import print_json, print_table, show_progress

if TYPE_CHECKING:
    from fedapnea.simulation.comparison import Results


def _flag(metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False, rich_help_panel=panel)


_fault = partial(_flag, panel="Faults")
_method = partial(_flag, panel=METHODS_PANEL)
_cluster = partial(_flag, panel="Cluster")


def simulate(
    context: typer.Context,
    data: Annotated[list[Path], typer.Argument(metavar="DATA...")],
    out: Out,
    sites: Annotated[int | None, _flag("N", "How many hospitals. Default: 4.")] = None,
    partition: Annotated[
        str | None,
        _flag("NAME", "Who goes where: iid, severity or dataset. Default: subjects.csv's sites, or iid."),
    ] = None,
    folds: Annotated[int | None, _flag("N", "Folds of cross-validation. Default: 5.")] = None,
    split: Annotated[
        str | None,
        _flag(
            "NAME",
            "person (the default). official tests on Apnea-ECG's x records; it, record and segment all leak.",
        ),
    ] = None,
    test: Annotated[list[Path] | None, _flag("DATA", "Test on this folder instead. May be repeated.")] = None,
    repeats: Annotated[
        int | None, _flag("N", "Run with this many seeds, from --seed up. Default: 1.")
    ] = None,
    arms: Annotated[
        str, typer.Option(metavar="NAME,...", help="The ways of training to compare.")
    ] = "federated,centralized,local",
    tasks: Annotated[str, typer.Option(metavar="ecg,bcg", help="The models to train.")] = "ecg,bcg",
    teacher: Annotated[
        str | None, _flag("NAME", "rules, or learned: the ECG model. Default: learned, given references.")
    ] = None,
    labelled_sites: Annotated[int | None, _flag("K", "Hide the references of all but K sites.")] = None,
    training_people: Annotated[
        int | None, _flag("N", "Train on only this many people, and test on the same ones as ever.")
    ] = None,
    ecg_model: Annotated[
        str | None, _flag("NAME", f"{', '.join(model_names('ecg'))}. Default: the first.")
    ] = None,
    bcg_model: Annotated[
        str | None, _flag("NAME", f"{', '.join(model_names('bcg'))}. Default: the first.")
    ] = None,
    strategy: Annotated[
        str | None,
        _flag(
            "NAME",
            "fedadam, fedavg, fedavgm, fedprox, or the robust median, trimmed-mean or multi-krum. "
            "Default: fedadam; fedavgm for few rounds.",
        ),
    ] = None,
    rounds: Annotated[
        int | None,
        _flag("N", "Default: 300 for fedadam and the robust strategies, 100 with --epsilon, otherwise 30."),
    ] = None,
    epochs: Annotated[
        float | None,
        _flag("E", "Epochs in a round. Default: 12 in all, more if data is scarce."),
    ] = None,
    fraction: Fraction = None,
    learning_rate: Annotated[
        float | None, _flag("RATE", "Its peak. Default: the model's own; 4 times that for a private fedadam.")
    ] = None,
    proximal_mu: Annotated[float | None, _flag("MU", "The pull of fedprox. Default: 0.01.")] = None,
    fine_tune: Annotated[
        bool, typer.Option("--fine-tune", help="Also let each site adapt the federated models to its people.")
    ] = False,
    modes: Modes = None,
    balance: Balance = None,
    added_share: AddedShare = None,
    dcgan_steps: DcganSteps = None,
    augment: Augment = None,
    stride: Annotated[float | None, _method("S", "Seconds between the paper's windows. Default: 15.")] = None,
    baskets: Baskets = None,
    apnea_labels: Annotated[
        float | None, _fault("SHARE", "Train the ECG model on only this share of the apnea minutes.")
    ] = None,
    wrong_labels: Annotated[
        float | None, _fault("SHARE", "Turn round this share of the student's labels, up to 0.5.")
    ] = None,
    timing_error: Annotated[
        float | None, _fault("S", "Move each of the teacher's events by up to this much in training.")
    ] = None,
    secure_aggregation: SecureAggregation = False,
    epsilon: Epsilon = None,
    delta: Delta = None,
    clip: Clip = None,
    sampling_rate: SamplingRate = None,
    max_update_norm: MaxUpdateNorm = None,
    faulty_sites: Annotated[int | None, _fault("K", "How many sites go wrong in the federated arm.")] = None,
    fault: Annotated[
        str | None, _fault("NAME", "flip their labels (the default), or scale their updates.")
    ] = None,
    fault_scale: Annotated[float | None, _fault("X", "With --fault scale: the factor. Default: -10.")] = None,
    ray_address: Annotated[
        str | None,
        _cluster(
            "HOST:PORT",
            "Run the federated arm on this Ray cluster. Needs a --cache that all its machines share.",
        ),
    ] = None,
    site_cpus: Annotated[
        float | None, _cluster("N", "CPUs that Ray reserves for a site at work. Default: 1.")
    ] = None,
    site_gpus: Annotated[
        float | None,
        _cluster(
            "SHARE", "A site's share of a GPU. Default: an even share of this machine's, if it has one."
        ),
    ] = None,
    seed: Seed = 0,
    device: Annotated[str, typer.Option(metavar="NAME", help="auto, cuda, mps or cpu.")] = "auto",
    deadline: Annotated[float | None, _flag("S", "Seconds a site may take to answer. Default: 1800.")] = None,
    cache: Annotated[Path | None, _flag("DIR", "Keep prepared nights here for the next run.")] = None,
    ecg: Ecg = None,
    bcg: Bcg = None,
    fs: Fs = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Compare federated, centralized and local training on the recordings in DATA.

    \b
    Examples:
      fedapnea simulate data/apnea-ecg --out runs/apnea
      fedapnea simulate data/apnea-ecg --test data/ucddb --out runs/transfer
    """
    from fedapnea.api import simulation
    from fedapnea.simulation.config.settings import SimulationSettings

    settings = {
        name: value for name, value in context.params.items() if name in SimulationSettings.model_fields
    }
    settings |= {
        "arms": split_names(arms.lower()),
        "tasks": split_names(tasks.lower()),
        "modes": split_modes(modes),
    }
    with show_progress() as progress:
        finished = simulation.simulate(
            data,
            out,
            test=test or (),
            ecg=ecg,
            bcg=split_names(bcg),
            fs=fs,
            cache=cache,
            force=force,
            progress=progress,
            **settings,
        )
    print_results(finished.results, out, as_json=as_json)


def print_results(results: Results, out: Path, *, as_json: bool) -> None:
    from fedapnea.simulation.comparison import summary_table

    if as_json:
        print_json(results.model_dump(mode="json"))
        return
    for paragraph in (*results.notes, f"Report: {out / 'report.html'}", results.answer):
        typer.echo(f"\n{paragraph}")
    typer.echo()
    print_table(*summary_table(results))
