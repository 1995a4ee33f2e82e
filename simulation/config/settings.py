"""The settings of a simulation: a job's, and how the people are divided."""

from typing import Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from fedapnea.server.rounds.protection import check_noise_flags, check_protections
from fedapnea.server.strategies import find_strategy
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models import MODELS
from fedapnea.shared.protocol.settings import UNPROTECTED, JobSettings
from fedapnea.simulation.config.label_noise import LabelNoise

MAX_SITES = 1000
Arm = Literal["federated", "centralized", "local"]
ARMS: tuple[Arm, ...] = get_args(Arm)
LEAKING_SPLITS = ("record", "segment")
_FEDERATED_ONLY = ("fine_tune", "leave_site_out", "faulty_sites", *UNPROTECTED)


class SimulationSettings(JobSettings):
    arms: tuple[Arm, ...] = Field(ARMS, min_length=1)
    sites: int | None = Field(None, ge=2, le=MAX_SITES)
    """By default 4, or as many as `subjects.csv` or `--partition dataset` give."""
    partition: Literal["iid", "severity", "dataset"] | None = None
    """By default the `site` column of `subjects.csv` if there is one, and otherwise `iid`."""
    folds: int | None = Field(None, ge=2, le=100)
    """By default 5, unless the official split or a test folder says who is tested."""
    split: Literal["person", "official", "record", "segment"] | None = None
    """By default, `person`. All the others put some people on both sides."""
    labelled_sites: int | None = Field(None, ge=0)
    training_people: int | None = Field(None, ge=2)
    """By default, everyone who is not tested or validated on."""
    apnea_labels: float = Field(1.0, ge=0.001, le=1)
    wrong_labels: float = Field(0.0, ge=0, le=0.5)
    timing_error: float = Field(0.0, ge=0, le=300)
    """For these three, see `LabelNoise`."""
    faulty_sites: int = Field(0, ge=0)
    fault: Literal["flip", "scale"] = "flip"
    fault_scale: float = Field(-10.0, ge=-1000, le=1000)
    """What a site with the fault `scale` multiplies its update by."""
    repeats: int = Field(1, ge=1, le=100)
    fine_tune: bool = False
    leave_site_out: bool = False
    """Also test each site on a federation of the others."""
    allow_seen: bool = False
    """Mark, and do not refuse, a test on people whom the starting weights saw."""
    device: Literal["auto", "cpu", "cuda", "mps"] = "auto"
    deterministic: bool = False
    """Whether a GPU may use only kernels that repeat to the last bit."""
    deadline: float = Field(1800.0, gt=0)
    """Seconds that a site may take over one answer."""
    ray_address: str | None = Field(None, pattern=r"^[\w.-]+:\d{1,5}$")
    """A running Ray cluster for the federated arm. By default, one is started on this machine."""
    site_cpus: float = Field(1.0, gt=0, le=1024)
    site_gpus: float | None = Field(None, ge=0, le=1)
    """By default, an even share of this machine's GPU, if it has one."""

    @field_validator("strategy")
    @classmethod
    def _is_known(cls, name: str) -> str:
        find_strategy(name)
        return name

    @model_validator(mode="after")
    def _one_way_to_split(self) -> Self:
        if self.folds and self.split == "official":
            raise ValueError("--folds and --split official each say who is tested. Give one of them")
        if self.training_people and self.split == "segment":
            raise ValueError("--split segment trains on a part of everyone, so leave out --training-people")
        return self

    @model_validator(mode="after")
    def _leaves_out_whole_sites(self) -> Self:
        given = {
            f"--split {self.split}": self.split not in (None, "person"),
            "--labelled-sites": self.labelled_sites is not None,
            "--faulty-sites": self.faulty_sites,
            "--training-people": self.training_people,
        }
        if self.leave_site_out and (flag := next(filter(given.get, given), None)):
            raise ValueError(f"--leave-site-out needs whole sites, all alike. Leave out {flag}")
        return self

    @model_validator(mode="after")
    def _has_labels_to_lose(self) -> Self:
        if self.apnea_labels < 1 and MODELS[self.ecg_model].grades_nights:
            raise ValueError(
                f"--apnea-labels drops apnea minutes, and {self.ecg_model} never learns from them"
            )
        return self

    @model_validator(mode="after")
    def _has_the_arm_it_needs(self) -> Self:
        for name in _FEDERATED_ONLY:
            if getattr(self, name) and "federated" not in self.arms:
                flag = "--" + name.replace("_", "-")
                raise ValueError(f"{flag} acts on the federated arm. Add federated to --arms, or drop {flag}")
        return self

    @model_validator(mode="after")
    def _protections_agree(self) -> Self:
        check_protections(self)
        check_noise_flags(self)
        return self

    @model_validator(mode="after")
    def _a_fault_has_a_site(self) -> Self:
        if "fault" in self.model_fields_set and not self.faulty_sites:
            raise ValueError(
                "--fault says how faulty sites go wrong, and there are none. Add --faulty-sites 1"
            )
        if "fault_scale" in self.model_fields_set and self.fault != "scale":
            raise ValueError("--fault-scale is the factor of --fault scale. Add that, or leave it out")
        return self

    def resolved(self, *, has_test_folder: bool) -> Self:
        """Check the settings against the folders, and choose the device."""
        from fedapnea.shared.training.device import choose_device  # It loads PyTorch.

        if has_test_folder and (self.folds or self.split):
            raise InputError("--test says who is tested, and so do --folds and --split. Give one of them.")
        if has_test_folder and self.leave_site_out:
            raise InputError("--leave-site-out tests each site's own people. Leave out --test.")
        return self.model_copy(update={"device": choose_device(self.device).type})

    def label_noise(self, seed: int) -> LabelNoise:
        return LabelNoise(self.apnea_labels, self.wrong_labels, self.timing_error, seed)

    def job(self, seed: int, training_minutes: float) -> JobSettings:
        """Return one fold's job. Its epochs are fixed here, so that every arm runs the same epochs."""
        own = self.model_dump(include=set(JobSettings.model_fields))
        return JobSettings(**own | {"seed": seed, "epochs": self.epochs_for(training_minutes)})
