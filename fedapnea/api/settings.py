"""From the flags of `train` and `simulate` to checked settings and starting models."""

from collections.abc import Mapping
from dataclasses import replace

from fedapnea.api.arguments import Paths, as_names, as_names_or_paths
from fedapnea.client.scoring.private_start import private_defaults, public_starts
from fedapnea.client.scoring.starting_model import open_starting_models
from fedapnea.shared.protocol.settings import from_flags
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.start import Starts, start_flags


def read_settings(flags: Mapping[str, object], init: Paths | None) -> tuple[SimulationSettings, Starts]:
    lists = {key: as_names(key, flags[key]) for key in ("tasks", "arms") if isinstance(flags.get(key), str)}
    # First, since this registers a model of the user's own, without which its file would not open.
    models = {key: flags[key] for key in ("ecg_model", "bcg_model") if flags.get(key)}
    names = from_flags(SimulationSettings, **models).model_dump(include=set(models)) if init else {}
    starts = open_starting_models(as_names_or_paths("init", init))
    flags = {**flags, **lists, **names}
    if public := open_starting_models(public_starts(flags, starts)):
        # The public models have seen public nights. Nobody asked for them, so such a test is only marked.
        flags |= {} if starts else {"allow_seen": True}
        starts |= {task: replace(start, requested=False) for task, start in public.items()}
    return from_flags(SimulationSettings, **start_flags(starts, private_defaults(flags, starts))), starts
