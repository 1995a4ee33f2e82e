"""Learning curves for TensorBoard, written while a run goes on."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.extras import is_installed

_FLUSH_S = 2


class CurveWriter:
    """Without a folder, it writes nothing."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._writers: dict[tuple[str, ...], Any] = {}

    def write(self, run: tuple[str, ...], task: str, point: Mapping[str, float | None]) -> None:
        """Add a round to the run in the subfolder `run`. `point` holds `round` and the round's figures."""
        if self._folder is None:
            return
        if run not in self._writers:
            from torch.utils.tensorboard import SummaryWriter

            # A site's name is users' text.
            folder = self._folder.joinpath(*(quote(part, safe="").replace(".", "%2E") for part in run))
            self._writers[run] = SummaryWriter(str(folder), flush_secs=_FLUSH_S)
        for name, value in point.items():
            if name != "round" and value is not None:
                self._writers[run].add_scalar(f"{task}/{name}", value, point["round"])

    def close(self, *run: str) -> None:
        """End the runs in that subfolder, or all of them. Each holds a file and a thread."""
        for name in [name for name in self._writers if name[: len(run)] == run]:
            self._writers.pop(name).close()


def check_tensorboard(folder: Path | None) -> None:
    """Refuse `--tensorboard` before any work is done for it."""
    if folder and not is_installed("tensorboard"):
        raise InputError("--tensorboard needs tensorboard. Add it with: pip install 'fedapnea[tensorboard]'")
    if folder and folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and --tensorboard names a folder. Choose another name.")


@contextmanager
def open_curve_writer(folder: Path | None) -> Iterator[CurveWriter]:
    check_tensorboard(folder)
    try:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another folder.") from error
    writer = CurveWriter(folder)
    try:
        yield writer
    finally:
        writer.close()
