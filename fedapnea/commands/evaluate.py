"""`fedapnea evaluate`"""

from typing import Annotated, Unpack

import typer

from fedapnea.flags import ChannelFlags
from fedapnea.options import Config, Data, Force, Json, ModelPlugin, Out, option, takes_flags
from fedapnea.shared.core.errors import InputError
from fedapnea.terminal import print_answer, print_json, print_table, show_progress


@takes_flags()
def evaluate(
    data: Data,
    out: Out,
    model: Annotated[str | None, option("FILE", "The model to test. Default: the shipped ECG model.")] = None,
    plugin: ModelPlugin = None,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
    **flags: Unpack[ChannelFlags],
) -> None:
    """Test a model on the labelled nights in DATA: minutes, events, calibration and AHI.

    People whom the model has seen are marked. A night that cannot be scored does not stop the others, but
    makes the exit code 2.

    \b
    Examples:
      fedapnea evaluate data/our-lab --out runs/shipped-here
      fedapnea evaluate data/other-lab --model runs/mine/models/ecg.safetensors --out runs/test
    """
    from fedapnea.api import evaluation
    from fedapnea.simulation.evaluation.summary import summary_table

    with show_progress() as progress:
        results = evaluation.evaluate(data, out, model=model, force=force, progress=progress, **flags).results
    if as_json:
        print_json(results.model_dump(mode="json"))
    else:
        print_answer(out, results.notes, results.answer)
        typer.echo()
        print_table(*summary_table(results))
    if results.errors:
        raise InputError("\n".join(["These recordings are not in the figures:", *results.errors]))
