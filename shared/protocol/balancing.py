"""The ways in which a site may even out its classes and vary its examples, and where each can apply."""

from typing import Literal

from fedapnea.shared.models import MODELS

Balance = Literal["none", "class-weight", "oversample", "undersample", "smote", "adasyn", "dcgan"]
Augment = Literal["none", "offline", "on-the-fly", "both"]

FROM_IMBLEARN: tuple[Balance, ...] = ("oversample", "undersample", "smote", "adasyn")
SYNTHESIZING: tuple[Balance, ...] = ("smote", "adasyn", "dcgan")
ADDING: tuple[Balance, ...] = ("oversample", *SYNTHESIZING)
OFFLINE: tuple[Augment, ...] = ("offline", "both")
ON_THE_FLY: tuple[Augment, ...] = ("on-the-fly", "both")
_READS = {"crop": "long stretches of a night", "signal": "a signal", "features": "features"}


def incompatibility(model: str, balance: Balance, augment: Augment, *, private: bool) -> str | None:
    """Say why `model` cannot be trained in this way, if it cannot."""
    entry, evening = MODELS[model], [f"--balance {balance}"] * (balance != "none")
    evening += [f"--augment {augment}"] * (augment in OFFLINE)
    if len(evening) > 1:
        return f"{' and '.join(evening)} would each even out the classes. Give one of them"
    if evening and private:
        return (
            f"{evening[0]} makes one person's examples depend on other people's, which would break the "
            "guarantee of --epsilon. Give one of the two"
        )
    if evening and entry.grades_nights:
        return f"{evening[0]} evens out apnea and normal minutes, and {model} learns a night's severity"
    if balance == "dcgan" and entry.example != "features":
        return _needs("--balance dcgan imitates a few features", model, "features")
    if balance in FROM_IMBLEARN and entry.example == "crop":
        return _needs(f"--balance {balance} needs examples with one label each", model, "signal", "features")
    if augment != "none" and entry.example != "signal":
        return _needs(f"--augment {augment} varies short stretches of signal", model, "signal")
    return None


def _needs(need: str, model: str, *examples: str) -> str:
    reads = _READS[MODELS[model].example]
    suited = [
        name
        for name, entry in MODELS.items()
        if entry.task == "ecg" and entry.example in examples and not entry.grades_nights
    ]
    return f"{need}, and {model} reads {reads}. Choose --ecg-model from: {', '.join(suited)}"
