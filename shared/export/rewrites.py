"""What any tracing of our networks needs, so that their own code need not bend to it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from fedapnea.shared.models.layers import scalogram


class AnyNight(TorchFunctionMode):
    """Says in other words what would tie a trace to the values or the length of its example."""

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: Any,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        if func is Tensor.any:  # Networks ask only in order to skip work that would add zero.
            return True
        if func is torch.fft.rfftfreq:
            length, spacing = args
            return torch.arange(length // 2 + 1) / (length * spacing)
        return func(*args, **kwargs or {})


@contextmanager
def without_caches() -> Iterator[None]:
    """A symbolic length cannot be the key of a cache."""
    with patch.object(scalogram, "_filters", scalogram._filters.__wrapped__):
        yield
