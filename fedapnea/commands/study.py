"""`fedapnea study`"""

from pathlib import Path
from typing import Annotated, Unpack

import typer

from fedapnea.flags import ChannelFlags, SimulationFlags, split_names
from fedapnea.options import Cache, Config, Json, Plugin, Test, option, takes_flags
from fedapnea.shared.core.errors import InputError
from fedapnea.simulation.studies import STUDIES
from fedapnea.terminal import print_answer, print_json, print_table, show_progress

_OF_SIMULATE = (
    *("sites", "partition", "folds", "split", "repeats"),
    *("ecg_model", "rounds", "epochs", "device", "deadline"),
)


class _Flags(SimulationFlags, ChannelFlags, total=False):
    pass


@takes_flags(
    first=("out", "list_them", "quick", "size", "only", "sites", "folds", "rounds", "force"),
    only=(*_OF_SIMULATE, "seed", *ChannelFlags.__annotations__),
    defaults=dict.fromkeys(_OF_SIMULATE, "the study's own, or else simulate's"),
)
def study(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help=", ".join(STUDIES) + ".")] = None,
    data: Annotated[
        list[Path] | None, typer.Argument(metavar="DATA...", help="Folders of recordings.")
    ] = None,
    out: Annotated[Path | None, option("DIR", "The folder to write, or of the study to resume.")] = None,
    list_them: Annotated[bool, typer.Option("--list", help="Name the studies and their questions.")] = False,
    quick: Annotated[bool, typer.Option("--quick", help="A run of a minute or two: --size quick.")] = False,
    size: Annotated[str | None, option("NAME", "full, quick, or tiny for a test. Default: full.")] = None,
    only: Annotated[str | None, option("NAME,...", "Run only these of the study's variants.")] = None,
    test: Test = None,
    cache: Cache = None,
    plugin: Plugin = None,
    force: Annotated[
        bool, typer.Option("--force", help="Start afresh, and replace an existing result.")
    ] = False,
    as_json: Json = False,
    _config: Config = None,
    **flags: Unpack[_Flags],
) -> None:
    """Run one experiment, made of several simulations. If it is stopped, the same command resumes it.

    A flag of `fedapnea simulate` holds in every variant that does not vary it.

    \b
    Examples:
      fedapnea study --list
      fedapnea study privacy data/apnea-ecg --out runs/privacy
    """
    if list_them:
        _print_studies(as_json=as_json)
        return
    if not (name and data and out):
        raise InputError(
            "Name a study, its data and a folder to write, as in: fedapnea study privacy DATA --out DIR. "
            f"The studies are: {', '.join(STUDIES)}."
        )
    if quick and size not in (None, "quick"):
        raise InputError(f"--quick and --size {size} each say how large the study is. Give one of them.")
    from fedapnea.simulation.engine.fork_server import starting_early

    with starting_early(), show_progress() as progress:
        from fedapnea.api import simulation

        results = simulation.study(
            name,
            data,
            out,
            size="quick" if quick else size or "full",
            only=split_names(only),
            test=test or (),
            cache=cache,
            force=force,
            progress=progress,
            **flags,
        )
    if as_json:
        print_json(results.model_dump(mode="json"))
        return
    print_answer(out, results.notes, results.answer)
    for table in results.tables.values():
        typer.echo(f"\n{table.title}{' (simulated)' * results.simulated}")
        print_table(table.shown[0], table.shown[1:])


def _print_studies(*, as_json: bool) -> None:
    if as_json:
        print_json({"studies": [{"name": name, "question": asks} for name, asks in STUDIES.items()]})
    else:
        print_table(["Study", "Question"], list(STUDIES.items()))
