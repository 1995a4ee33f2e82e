"""Where the arithmetic runs."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import torch

from fedapnea.shared.core.errors import InputError


def choose_device(name: str = "auto") -> torch.device:
    """Return the named device; for `auto`, CUDA, then MPS, then the CPU."""
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    usable = [kind for kind, is_present in present.items() if is_present]
    if name != "auto" and name not in usable:
        raise InputError(f"--device {name} is not available here. Choose from: auto, {', '.join(usable)}.")
    device = torch.device(usable[0] if name == "auto" else name)
    if device.type == "cuda":
        # The same seed should give the same weights. cuBLAS reads its setting when it first runs.
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
        torch.backends.cudnn.deterministic = True
    return device


def mixed_precision(device: torch.device) -> AbstractContextManager[object]:
    """Use bfloat16 where a GPU has it. With the range of float32, it needs no scaling of the loss."""
    if device.type == "cuda" and torch.cuda.is_bf16_supported(including_emulation=False):
        return torch.autocast("cuda", torch.bfloat16)
    return nullcontext()


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Draw PyTorch's random numbers from `seed`, and leave the caller's own series as it was."""
    with torch.random.fork_rng(devices=[device] if device.type == "cuda" else []):
        # `manual_seed` also records a stack trace for each kind of device that is not in use.
        (torch.default_generator if device.type == "cpu" else torch).manual_seed(seed)
        yield


@contextmanager
def deterministic_algorithms(wanted: bool) -> Iterator[None]:
    """Make PyTorch choose kernels that repeat to the last bit, and refuse an operation that has none."""
    before = torch.get_deterministic_debug_mode()
    torch.set_deterministic_debug_mode("error" if wanted else before)
    try:
        yield
    except RuntimeError as error:
        operation, found, _ = str(error).partition(" does not have a deterministic implementation")
        if not (wanted and found):
            raise
        raise InputError(
            f"The model uses {operation}, which PyTorch cannot make deterministic on this device. "
            "Choose another model or the CPU, or do without the setting `deterministic`."
        ) from error
    finally:
        torch.set_deterministic_debug_mode(before)
