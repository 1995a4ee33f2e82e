"""Showing a run as it goes: in the log, in report.html and in TensorBoard."""

import contextlib
import logging
import time
from dataclasses import asdict

from fedapnea.server.rounds.results import CurvePoint
from fedapnea.server.runs.files import write_progress
from fedapnea.server.runs.report import describe_round
from fedapnea.server.runs.run_folder import Run
from fedapnea.shared.models import Task
from fedapnea.shared.report.tensorboard import CurveWriter

_log = logging.getLogger(__name__)
_LINES = 15  # For each model. Sites validate as often, and in these rounds.
_REPORT_EVERY_S = 10.0


class RunWatch:
    def __init__(self, run: Run, curves: CurveWriter) -> None:
        self._run, self._curves = run, curves
        self._next_report = 0.0

    def __call__(self, task: Task, point: CurvePoint) -> None:
        rounds = self._run.checkpoint.settings.rounds
        self._curves.write(("federated",), task, asdict(point))
        if point.round % max(1, rounds // _LINES) == 0 or point.round == rounds:
            _log.info("%s model, round %d of %d%s", task.upper(), point.round, rounds, describe_round(point))

    def refresh(self) -> None:
        if (began := time.monotonic()) >= self._next_report:
            self.report()
            # Drawing must not take more than a twentieth of the run's time.
            self._next_report = began + max(_REPORT_EVERY_S, 20 * (time.monotonic() - began))

    def report(self, stopped: str | None = None) -> None:
        with contextlib.suppress(OSError):  # A page is not worth a run.
            write_progress(self._run, stopped)
