"""`fedapnea simulate`"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedapnea.options import (
    AddedShare,
    Augment,
    Balance,
    Baskets,
    Bcg,
    BcgModel,
    BeatDetector,
    Cache,
    Clip,
    Config,
    DcganSteps,
    Delta,
    Device,
    Ecg,
    EcgModel,
    Epochs,
    Epsilon,
    Force,
    Fraction,
    Fs,
    Init,
    Json,
    LearningRate,
    MaxUpdateNorm,
    Modes,
    Out,
    Rr,
    SamplingRate,
    SecureAggregation,
    Seed,
    Stride,
    Tasks,
    Teacher,
    Tensorboard,
    flag,
    split_modes,
    split_names,
)
from fedapnea.plugin_options import Plugin
from fedapnea.terminal import print_json, print_table, show_progress

if TYPE_CHECKING:
    from fedapnea.simulation.comparison import Results


_fault = partial(flag, panel="Faults")
_cluster = partial(flag, panel="Cluster")


def simulate(
    context: typer.Context,
    data: Annotated[list[Path], typer.Argument(metavar="DATA...")],
    out: Out,
    sites: Annotated[int | None, flag("N", "How many hospitals. Default: 4.")] = None,
    partition: Annotated[
        str | None,
        flag("NAME", "Who goes where: iid, severity or dataset. Default: subjects.csv's sites, or iid."),
    ] = None,
    folds: Annotated[int | None, flag("N", "Folds of cross-validation. Default: 5.")] = None,
    split: Annotated[
        str | None,
        flag(
            "NAME",
            "person (the default). official tests on Apnea-ECG's x records; it, record and segment all leak.",
        ),
    ] = None,
    test: Annotated[list[Path] | None, flag("DATA", "Test on this folder instead. May be repeated.")] = None,
    repeats: Annotated[int | None, flag("N", "Run with this many seeds, from --seed up. Default: 1.")] = None,
    arms: Annotated[
        str, typer.Option(metavar="NAME,...", help="The ways of training to compare.")
    ] = "federated,centralized,local",
    tasks: Tasks = "ecg,bcg",
    teacher: Teacher = None,
    labelled_sites: Annotated[int | None, flag("K", "Hide the references of all but K sites.")] = None,
    training_people: Annotated[
        int | None, flag("N", "Train on only this many people, and test on the same ones as ever.")
    ] = None,
    ecg_model: EcgModel = None,
    bcg_model: BcgModel = None,
    strategy: Annotated[
        str | None,
        flag(
            "NAME",
            "fedadam, fedavg, fedavgm, fedprox, or the robust median, trimmed-mean or multi-krum. "
            "Default: fedadam; fedavgm for few rounds. Or your own, as FILE.py:Class.",
        ),
    ] = None,
    rounds: Annotated[
        int | None,
        flag("N", "Default: 300 for fedadam and the robust strategies, 100 with --epsilon, otherwise 30."),
    ] = None,
    epochs: Epochs = None,
    fraction: Fraction = None,
    learning_rate: LearningRate = None,
    proximal_mu: Annotated[float | None, flag("MU", "The pull of fedprox. Default: 0.01.")] = None,
    fine_tune: Annotated[
        bool, typer.Option("--fine-tune", help="Also let each site adapt the federated models to its people.")
    ] = False,
    leave_site_out: Annotated[
        bool, typer.Option("--leave-site-out", help="Also test each site on a federation of the other sites.")
    ] = False,
    init: Init = None,
    allow_seen: Annotated[
        bool, typer.Option("--allow-seen", help="Mark, and do not refuse, a test on people whom --init saw.")
    ] = False,
    tensorboard: Tensorboard = None,
    modes: Modes = None,
    balance: Balance = None,
    added_share: AddedShare = None,
    dcgan_steps: DcganSteps = None,
    augment: Augment = None,
    stride: Stride = None,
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
    device: Device = "auto",
    deadline: Annotated[float | None, flag("S", "Seconds a site may take to answer. Default: 1800.")] = None,
    cache: Cache = None,
    plugin: Plugin = None,
    ecg: Ecg = None,
    bcg: Bcg = None,
    fs: Fs = None,
    rr: Rr = None,
    beat_detector: BeatDetector = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Compare federated, centralized and local training on the recordings in DATA.

    \b
    Examples:
      fedapnea simulate data/apnea-ecg --out runs/apnea
      fedapnea simulate data/apnea-ecg --test data/ucddb --out runs/transfer
      fedapnea simulate data/{apnea-ecg,slpdb,ucddb} --partition dataset --leave-site-out --out runs/three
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
            rr=rr,
            beat_detector=beat_detector,
            init=init,
            tensorboard=tensorboard,
            cache=cache,
            force=force,
            progress=progress,
            **settings,
        )
    print_results(finished.results, out, as_json=as_json)


def print_results(results: Results, out: Path, *, as_json: bool) -> None:
    from fedapnea.simulation.comparison import summary_table
    from fedapnea.simulation.comparison.summary import hospital_table

    if as_json:
        print_json(results.model_dump(mode="json"))
        return
    for paragraph in (*results.notes, f"Report: {out / 'report.html'}", results.answer):
        typer.echo(f"\n{paragraph}")
    typer.echo()
    for name in ("ecg", "bcg"):
        if (task := results.tasks.get(name)) and task.hospitals:
            typer.echo(f"{name.upper()}, on each hospital's own patients")
            print_table(*hospital_table(task))
            typer.echo()
    print_table(*summary_table(results))
