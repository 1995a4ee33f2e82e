"""Our `ServerApp` and `ClientApp` for Flower's own SuperLink and SuperNodes. See examples/flower-app.

They train as `server train` and `site start` do, but with no site policy, audit log or checkpoint.
"""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp
from pydantic import Field, ValidationError

from fedapnea.client.app import make_client_app
from fedapnea.client.data.nights import prepare
from fedapnea.client.io import find_recordings
from fedapnea.client.node.roles import Roles, assign_roles
from fedapnea.client.site import Site
from fedapnea.server.app import make_server_app
from fedapnea.server.rounds.protection import check_noise_flags
from fedapnea.server.rounds.results import JobResult
from fedapnea.server.rounds.state import Checkpointer, JobState
from fedapnea.server.strategies import find_strategy
from fedapnea.shared.core.errors import InputError, PolicyError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.core.schema import Name, Schema
from fedapnea.shared.features.names import FeatureSet
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import save_detector
from fedapnea.shared.protocol.messages import Payload, Reply, Request, TrainingData
from fedapnea.shared.protocol.plugins import check_plugins, named_models, require_installed
from fedapnea.shared.protocol.settings import JobSettings, from_flags
from fedapnea.shared.storage.output import check_output_folder, output_folder

__all__ = ["client_app", "server_app"]

_log = logging.getLogger("flwr")  # What `flwr run --stream` shows.
_VALIDATION_SHARE = 0.15
_JOB = "0"


class _RunConfig(Schema):
    """The keys of the run's configuration that are not settings of the job."""

    sites: int = Field(ge=1, le=1000)
    out: Path = Path()
    deadline: float = Field(1800.0, gt=0)


class _NodeConfig(Schema):
    name: Name
    data: Path
    cache: Path
    """Flower starts a process for each message, so the prepared nights must outlive it."""
    ecg: str | None = None
    bcg: str = ""
    fs: float | None = None
    allowed_plugins: str = ""


server_app = ServerApp()


@server_app.main()
def _train(grid: Grid, context: Context) -> None:
    flags = _as_flags(context.run_config)
    config = from_flags(_RunConfig, **{key: flags.pop(key, None) for key in _RunConfig.model_fields})
    if not config.out.is_absolute():
        raise InputError("Set out to the absolute path of a new folder on the SuperLink's machine.")
    check_output_folder(config.out, force=False)
    if "tasks" in flags:
        flags["tasks"] = _names(flags["tasks"])
    settings = from_flags(JobSettings, **flags).suited_to(training_minutes=0)  # Each round is slow here.
    find_strategy(settings.strategy)
    require_installed(settings)
    check_noise_flags(settings)

    checkpointer = Checkpointer()
    app = make_server_app(
        {_JOB: settings},
        sites=config.sites,
        deadline_s=config.deadline,
        deliver=lambda _, result: _write_models(config.out, result, settings, checkpointer.state),
        progress=lambda *place: _log.info("%s model: round %d of %d.", *place),
        checkpointers={_JOB: checkpointer},
    )
    app(grid, context)


def _write_models(out: Path, result: JobResult, settings: JobSettings, state: JobState) -> None:
    if not result.models:
        raise InputError("No site has the data for these tasks. See `fedapnea inspect` at each.")
    with output_folder(out, force=False) as folder:
        for task, trained in result.models.items():
            sites = [state.summaries[site] for site in set().union(*state.models[task].attendance)]
            data = TrainingData(
                sites=len(sites),
                people=sum(site.people_for(task) for site in sites),
                simulated=any(site.simulated for site in sites),
            )
            save_detector(
                trained.detector,
                folder / f"{task}.safetensors",
                training_data=data.model_dump(),
                settings=settings.model_dump(mode="json"),
                privacy=result.privacy.model_dump(),
            )
    _log.info("Wrote the models to %s.", out)


@dataclass(frozen=True)
class _Node:
    config: _NodeConfig

    def answer(self, request: Payload[Request]) -> Payload[Reply]:
        config = self.config
        check_plugins(request.body, _names(config.allowed_plugins))
        channels = Channels(config.ecg, _names(config.bcg), config.fs)
        feature_sets: set[FeatureSet] = {"heart", "bed"}
        feature_sets |= {MODELS[name].inputs for name, _ in named_models(request.body)}
        entries = find_recordings(config.data, channels)
        nights = [prepare(entry, channels, feature_sets, config.cache) for entry in entries]
        roles = assign_roles(Roles(), nights, {"validation": _VALIDATION_SHARE}).records
        training, validation = (
            [night for night in nights if roles[night.record] == role] for role in ("train", "validation")
        )
        return Site(config.name, training, validation).answer(request)


def _open_node(context: Context, job: str) -> _Node:
    flags = _as_flags(context.node_config)
    try:  # Other apps on this SuperNode may have keys of their own.
        return _Node(_NodeConfig(**{key: flags[key] for key in _NodeConfig.model_fields if key in flags}))
    except ValidationError as invalid:
        key = str(invalid.errors()[0]["loc"][0]).replace("_", "-")
        raise PolicyError(f"its SuperNode's --node-config has no valid {key}.") from None


client_app = make_client_app(_open_node)


def _as_flags(config: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null, so an empty text stands for the default."""
    return {key.replace("-", "_"): value for key, value in config.items() if value != ""}


def _names(text: str) -> tuple[str, ...]:
    return tuple(str(text).replace(",", " ").split())
