"""The settings of a training job, the same in a simulation and between hospitals."""

import logging
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, ValidationError, model_validator

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.plugins import MODEL_PLUGINS, STRATEGY_PLUGINS, Plugin, Version, is_reference
from fedapnea.shared.core.schema import Name, Schema
from fedapnea.shared.features.names import Modes
from fedapnea.shared.models import MODELS, Task, model_names
from fedapnea.shared.protocol.balancing import ADDING, OFFLINE, Augment, Balance, incompatibility

TeacherKind = Literal["rules", "learned"]
Epsilon = Annotated[float, Field(ge=0.1, le=1000)]
Delta = Annotated[float, Field(ge=1e-10, le=0.01)]
Clip = Annotated[float, Field(ge=1e-3, le=100)]
SamplingRate = Annotated[float, Field(ge=0.01, le=1)]
AddedShare = Annotated[float, Field(gt=0, le=100)]
DcganSteps = Annotated[int, Field(ge=1, le=100_000)]
Baskets = Annotated[int, Field(ge=2, le=100)]

DELTA = 1e-5
DCGAN_STEPS = 2000
UNPROTECTED = {"secure_aggregation": False, "epsilon": None, "max_update_norm": None}
"""The settings by which a job differs when one site does it alone, and nothing leaves."""
_EPOCHS = 12
_MINUTES_TO_LEARN = 200_000  # A network needs about this much practice, however few the nights.
_SHORT_ROUNDS = 300
_MINUTES_FOR_SHORT_ROUNDS = 3000
_OF_SHORT_ROUNDS = ("fedadam", "median", "trimmed-mean", "multi-krum")
BUILT_IN_STRATEGIES = ("fedavg", "fedprox", "fedavgm", *_OF_SHORT_ROUNDS)
_PRIVATE_ROUNDS = 100
_MODEL_FLAGS: dict[str, Task] = {"ecg_model": "ecg", "bcg_model": "bcg"}

_log = logging.getLogger(__name__)


class SamplingConfig(Schema):
    """How each site evens out its classes and varies its examples for the ECG model."""

    balance: Balance = "none"
    augment: Augment = "none"
    added_share: AddedShare | None = None
    dcgan_steps: DcganSteps = DCGAN_STEPS

    @property
    def resamples(self) -> bool:
        return self.balance not in ("none", "class-weight") or self.augment in OFFLINE


class JobSettings(Schema):
    """What to train, and how. The field names are the flags' names."""

    tasks: tuple[Task, ...] = Field(("ecg", "bcg"), min_length=1)
    teacher: TeacherKind | None = None
    """By default `learned` where any site has scored nights, and `rules` otherwise."""
    ecg_model: Name = "multitask"
    bcg_model: Name = "multitask-bed"
    strategy: Name = "fedavgm"
    rounds: int = Field(30, ge=1, le=10_000)
    """Where these two are not given, `suited_to` may choose otherwise."""
    epochs: float | None = Field(None, gt=0, le=100)
    """Epochs in each round. By default, see `epochs_for`."""
    fraction: float = Field(1.0, gt=0, le=1)
    """The share of the sites that is drawn for each round."""
    learning_rate: float | None = Field(None, gt=0, le=1)
    """By default, the model's own."""
    proximal_mu: float = Field(0.01, ge=0, le=100)
    """How hard `fedprox` pulls a site back to the round's starting weights."""
    stride: float = Field(15.0, ge=1, le=30)
    """Seconds between the windows that a windowed student trains on."""
    baskets: Baskets = 2
    """The steps from normal to apnea in a student's labels."""
    modes: Modes | None = Field(None, min_length=1)
    """The empirical modes that an `emd-` model adds up. By default, those that NCA selects."""
    balance: Balance = "none"
    added_share: AddedShare | None = None
    """How much to add to the rarer class, as a share of it. By default, what makes the classes even."""
    dcgan_steps: DcganSteps = DCGAN_STEPS
    augment: Augment | None = None
    """By default, the ECG model's own."""
    seed: int = Field(0, ge=0, le=2**32)
    max_update_norm: float | None = Field(None, gt=0)
    """A site's change to the weights is scaled down to this length before it is used."""
    secure_aggregation: bool = False
    epsilon: Epsilon | None = None
    """What the whole job may cost one person, both models together. None is no differential privacy."""
    delta: Delta = DELTA
    clip: Clip = 0.1
    """With `epsilon`: the longest that one person's gradient may be."""
    sampling_rate: SamplingRate = 0.25
    """With `epsilon`: each person's chance of being in a round."""
    plugin_versions: dict[Name, Version] = Field(default_factory=dict, exclude_if=lambda named: not named)
    """Of the models and the strategy that are plug-ins. This is no flag: `from_flags` fills it in."""

    @model_validator(mode="after")
    def _check_built_in(self) -> Self:
        """A plug-in is not imported here, since a site has yet to ask its policy."""
        self.check_models(plugins=False)
        return self

    def check_models(self, *, plugins: bool) -> None:
        """Raise ValueError where a model does not suit its task or the settings."""
        for flag, task in _MODEL_FLAGS.items():
            name = getattr(self, flag)
            is_plugin = name not in MODELS and name in self.plugin_versions
            if is_plugin and not plugins:
                continue
            if not (is_plugin or name in MODELS):
                choices = ", ".join(dict.fromkeys([*model_names(task), *MODEL_PLUGINS.names()]))
                raise ValueError(
                    f"--{task}-model {name} is not known. Choose from: {choices}. Your own is file.py:Class"
                )
            if MODELS[name].task != task:
                raise ValueError(
                    f"--{task}-model {name} is not known: it is a --{MODELS[name].task}-model. "
                    f"Choose from: {', '.join(model_names(task))}"
                )
            if task == "ecg":
                self._check_methods()

    def _check_methods(self) -> None:
        sampling, entry = self.sampling, MODELS[self.ecg_model]
        if reason := incompatibility(
            self.ecg_model, self.balance, sampling.augment, private=bool(self.epsilon)
        ):
            raise ValueError(reason)
        if self.added_share and not (self.balance in ADDING or sampling.augment in OFFLINE):
            raise ValueError(f"--added-share needs --augment offline, or --balance {', '.join(ADDING)}")
        if self.dcgan_steps != DCGAN_STEPS and self.balance != "dcgan":
            raise ValueError("--dcgan-steps does nothing without --balance dcgan. Add that, or leave it out")
        if self.modes and entry.feature_set != "modes":
            raise ValueError(f"--modes is for the emd- models, and {self.ecg_model} reads no empirical modes")

    @property
    def sampling(self) -> SamplingConfig:
        return SamplingConfig(
            balance=self.balance,
            augment=self.augment or MODELS[self.ecg_model].augment,
            added_share=self.added_share,
            dcgan_steps=self.dcgan_steps,
        )

    def suited_to(self, training_minutes: float) -> Self:
        """Fill in the strategy and rounds: many short rounds of `fedadam` if there is the data for them."""
        given = self.model_fields_set
        if "strategy" in given:
            short_rounds = _takes_short_rounds(self.strategy)
        elif self.epsilon is not None:  # A private round is one step.
            short_rounds = True
        elif MODELS[self.ecg_model].reads_segments:  # A few hundred steps do not train these networks.
            short_rounds = False
        elif "rounds" in given:
            short_rounds = self.rounds >= _SHORT_ROUNDS / 2
        else:
            short_rounds = training_minutes >= _MINUTES_FOR_SHORT_ROUNDS and self.epochs is None
        strategy = "fedadam" if short_rounds and "strategy" not in given else self.strategy
        usual = _PRIVATE_ROUNDS if self.epsilon else _SHORT_ROUNDS if short_rounds else self.rounds
        rounds = self.rounds if "rounds" in given else usual
        return self.model_copy(update={"strategy": strategy, "rounds": rounds})

    def epochs_for(self, training_minutes: float) -> float:
        """Return `epochs` or, by default, what gives 12 epochs in all; up to 60 where data is scarce."""
        if self.epochs is not None:
            return self.epochs
        total_epochs = min(max(_EPOCHS, _MINUTES_TO_LEARN / max(training_minutes, 1)), 5 * _EPOCHS)
        return round(total_epochs / self.rounds, 6)


def _takes_short_rounds(strategy: str) -> bool:
    plugin = None if strategy in BUILT_IN_STRATEGIES else STRATEGY_PLUGINS.find(strategy)
    return getattr(plugin.load(), "plain_steps", False) if plugin else strategy in _OF_SHORT_ROUNDS


S = TypeVar("S", bound=Schema)


def from_flags(schema: type[S], **flags: Any) -> S:
    """Build settings from what a user gave; None keeps a default. A mistake is told in the flag's name."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        settings = schema(**_name_plugins(given) if issubclass(schema, JobSettings) else given)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        cause = error["msg"].removeprefix("Value error, ")
        if error["type"] == "value_error":  # Our own checks write whole messages.
            raise InputError(f"{cause.rstrip('.')}.") from None
        flag = "--" + str(error["loc"][0]).replace("_", "-")
        if error["type"] == "extra_forbidden":
            choices = ", ".join(name for name in schema.model_fields if name != "plugin_versions")
            raise InputError(f"{flag} is not a setting. Choose from: {choices}.") from None
        if error["loc"][0] in (*_MODEL_FLAGS, "strategy"):
            raise InputError(
                f"{flag} {error['input']} is not known. Give a name that --help lists, or file.py:Class."
            ) from None
        raise InputError(f"{flag} cannot be {error['input']!r}. {cause}.") from None
    if isinstance(settings, JobSettings) and settings.plugin_versions:
        try:
            settings.check_models(plugins=True)
        except ValueError as error:
            raise InputError(f"{str(error).rstrip('.')}.") from error
    return settings


def _name_plugins(flags: dict[str, Any]) -> dict[str, Any]:
    """Register the user's own code, and return the flags with names in its place, and the versions."""
    named, versions = dict(flags), {}
    for key in filter(flags.get, (*_MODEL_FLAGS, "strategy")):
        source, task = flags[key], _MODEL_FLAGS.get(key)
        registry, built_in = (
            (MODEL_PLUGINS, tuple(MODELS)) if task else (STRATEGY_PLUGINS, BUILT_IN_STRATEGIES)
        )
        flag = "--" + key.replace("_", "-")
        source = str(source) if isinstance(source, Path) else source
        if task and isinstance(source, str) and (source.endswith(".safetensors") or source == "shipped"):
            raise InputError(
                f"{flag} names a kind of network, and {source} is a trained model. "
                f"To start from its weights, give --init {source}."
            )
        if is_reference(source) and task:
            from fedapnea.shared.models.plugin import register_model

            source = register_model(source, task)
        elif is_reference(source):
            source = registry.register(Plugin.of(source), built_in)
        if source not in built_in and (plugin := registry.find(source)):
            versions[source] = plugin.version
        elif source in registry.names():
            _log.warning("%s %s is the built-in one. The plug-in of that name needs another.", flag, source)
        named[key] = source
    return {**named, "plugin_versions": versions} if versions or "plugin_versions" in flags else named
