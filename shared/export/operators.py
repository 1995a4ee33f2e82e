"""NumPy's equivalents of the PyTorch operators in a `Graph`, with the arguments that PyTorch gives them."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from fedapnea.shared.core.arrays import FloatArray

_PAD_MODES: dict[str, Any] = {"constant": "constant", "replicate": "edge", "reflect": "reflect"}


def _slice(
    x: FloatArray, dim: int = 0, start: int | None = None, end: int | None = None, step: int = 1
) -> FloatArray:
    return x[(slice(None),) * (dim % x.ndim) + (slice(start, end, step),)]


def _reshape_dims(x: FloatArray, first: int, last: int, sizes: Sequence[int]) -> FloatArray:
    return x.reshape(*x.shape[: first % x.ndim], *sizes, *x.shape[last % x.ndim + 1 :])


def _unfold(x: FloatArray, dim: int, size: int, step: int) -> FloatArray:
    return _slice(sliding_window_view(x, size, axis=dim), dim % x.ndim, step=step)


def _pad(x: FloatArray, widths: Sequence[int], mode: str = "constant") -> FloatArray:
    """The widths begin with the last dimension's, and a negative one cuts."""
    pairs = np.zeros((x.ndim, 2), dtype=np.int64)
    pairs[::-1][: len(widths) // 2] = np.reshape(widths, (-1, 2))
    padded = np.pad(x, pairs.clip(0), _PAD_MODES[mode])
    cuts = zip((-pairs).clip(0), padded.shape, strict=True)
    return padded[tuple(slice(front, size - back) for (front, back), size in cuts)]


def _conv2d(
    x: FloatArray,
    weight: FloatArray,
    bias: FloatArray | None = None,
    stride: Sequence[int] = (1, 1),
    padding: Sequence[int] = (0, 0),
    dilation: Sequence[int] = (1, 1),
) -> FloatArray:
    """Our images are one row high."""
    reach = (weight.shape[-1] - 1) * dilation[1] + 1
    windows = _unfold(_pad(x.squeeze(2), [padding[1]] * 2), 2, reach, stride[1])[..., :: dilation[1]]
    columns = windows.swapaxes(2, 3).reshape(len(x), -1, windows.shape[2])
    return (weight.reshape(len(weight), -1) @ columns + (0 if bias is None else bias[:, None]))[:, :, None]


def _upsample(x: FloatArray, size: None, align_corners: bool, scales: Sequence[float]) -> FloatArray:
    last = x.shape[-1] - 1
    at = ((np.arange(int(x.shape[-1] * scales[1])) + 0.5) / scales[1] - 0.5).clip(0, last)
    before = at.astype(np.int64)
    return x[..., before] * (before + 1 - at) + x[..., np.minimum(before + 1, last)] * (at - before)


def _reduction(reduce: Callable[..., FloatArray]) -> Callable[..., FloatArray]:
    return lambda x, dims, keepdim=False: reduce(x, axis=tuple(dims), keepdims=keepdim)


OPERATORS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "pow", "abs", "floordiv", "getitem")},
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "square", "tanh", "real", "imag")},
    **{name: getattr(np, name) for name in ("arange", "linspace", "ones_like", "cumsum", "flip", "stack")},
    **{name: _reduction(getattr(np, name)) for name in ("mean", "amax", "amin")},
    **{f"fft_{name}": getattr(fft, name) for name in ("fft", "ifft", "rfft")},
    **dict.fromkeys(("contiguous", "detach", "to"), lambda x, *storage: x),
    "avg_pool1d": lambda x, size: _unfold(x, -1, size[0], size[0]).mean(axis=-1),
    "cat": np.concatenate,
    "clamp": lambda x, low, high=None: x.clip(low, high),
    "conv2d": _conv2d,
    "div": operator.truediv,
    "flatten": lambda x, first, last: _reshape_dims(x, first, last, [-1]),
    "full_like": lambda x, value: np.full(x.shape, value),
    "pad": _pad,
    "relu": lambda x: np.maximum(x, 0),
    "select": lambda x, dim, index: x.take(index, axis=dim),
    "slice": _slice,
    "split_with_sizes": lambda x, sizes, dim: np.split(x, np.cumsum(sizes)[:-1], dim),
    "sym_float": float,
    "sym_size": lambda x, dim: x.shape[dim],
    "transpose": np.swapaxes,
    "unbind": lambda x, dim: np.moveaxis(x, dim, 0),
    "unflatten": lambda x, dim, sizes: _reshape_dims(x, dim, dim, sizes),
    "unfold": _unfold,
    "unsqueeze": np.expand_dims,
    "upsample_bilinear2d": _upsample,
}
