"""`fedapnea simulate`"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import typer

from fedapnea.flags import ChannelFlags, SimulationFlags
from fedapnea.options import (
    Cache,
    Config,
    Data,
    Force,
    Init,
    Json,
    Out,
    Plugin,
    Tensorboard,
    Test,
    takes_flags,
)
from fedapnea.terminal import print_answer, print_json, print_table, show_progress

if TYPE_CHECKING:
    from fedapnea.simulation.comparison import Results


class _Flags(SimulationFlags, ChannelFlags, total=False):
    pass


@takes_flags(
    first=("out", "sites", "partition", "folds", "test", "tasks", "rounds", "init", "epsilon", "force")
)
def simulate(
    data: Data,
    out: Out,
    test: Test = None,
    init: Init = None,
    tensorboard: Tensorboard = None,
    cache: Cache = None,
    plugin: Plugin = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
    **flags: Unpack[_Flags],
) -> None:
    """Compare federated, centralized and local training on the recordings in DATA.

    The people are divided between simulated hospitals. Writes report.html, results.json, predictions.csv and
    the models. If it is stopped, the same command resumes it.

    \b
    Examples:
      fedapnea simulate data/apnea-ecg --out runs/apnea
      fedapnea simulate data/apnea-ecg --test data/ucddb --out runs/transfer
      fedapnea simulate data/{apnea-ecg,slpdb,ucddb} --partition dataset --leave-site-out --out runs/three
    """
    from fedapnea.simulation.engine.fork_server import starting_early

    with starting_early(), show_progress() as progress:
        from fedapnea.api import simulation

        finished = simulation.simulate(
            data,
            out,
            test=test or (),
            init=init,
            tensorboard=tensorboard,
            cache=cache,
            force=force,
            progress=progress,
            **flags,
        )
    print_results(finished.results, out, as_json=as_json)


def print_results(results: Results, out: Path, *, as_json: bool) -> None:
    from fedapnea.simulation.comparison import summary_table
    from fedapnea.simulation.comparison.summary import hospital_table

    if as_json:
        print_json(results.model_dump(mode="json"))
        return
    print_answer(out, results.notes, results.answer)
    typer.echo()
    for name in ("ecg", "bcg"):
        if (task := results.tasks.get(name)) and task.hospitals:
            typer.echo(f"{name.upper()}, on each hospital's own patients")
            print_table(*hospital_table(task))
            typer.echo()
    print_table(*summary_table(results))
