"""`fedapnea demo`"""

from pathlib import Path

from fedapnea.commands.simulate import print_results
from fedapnea.options import Config, Force, Json, Out, Seed
from fedapnea.terminal import show_progress


def demo(
    out: Out = Path("runs/demo"),
    seed: Seed = 0,
    force: Force = False,
    as_json: Json = False,
    _config: Config = None,
) -> None:
    """Run the main job on a small simulated cohort, with no download.

    \b
    Example:
      fedapnea demo --out runs/demo
    """
    from fedapnea.simulation.engine.fork_server import starting_early

    with starting_early(), show_progress() as progress:
        from fedapnea.api import simulation

        finished = simulation.demo(out, seed=seed, force=force, progress=progress)
    print_results(finished.results, out, as_json=as_json)
