"""What commands print: results on stdout, progress and warnings on stderr."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import typer
from rich import box, progress
from rich.console import Console
from rich.table import Table

from fedapnea.shared.core.progress import Progress

JSON_FORMAT = 1


def print_json(content: Mapping[str, object]) -> None:
    typer.echo(json.dumps({"format": JSON_FORMAT, **content}, allow_nan=False))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(*header, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for row in rows:
        table.add_row(*row)
    # Names are users' text, not markup; and a pipe has no width to wrap at.
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 1000
    console.print(table)


def print_answer(out: Path, notes: Sequence[str], *answers: str) -> None:
    """The answer comes last, where the eye lands."""
    for paragraph in (*notes, f"Report: {out / 'report.html'}", *answers):
        typer.echo(f"\n{paragraph}")


def warn(message: str) -> None:
    typer.echo(f"Warning: {message}", err=True)


@contextmanager
def show_progress() -> Iterator[Progress]:
    """Yield a listener that draws bars in a terminal, and writes a line for each tenth in a log."""
    console = Console(stderr=True)
    if not console.is_terminal:
        tenths: dict[str, int] = {}

        def log(stage: str, done: int, total: int) -> None:
            tenth = 10 * done // max(total, 1)
            if tenths.get(stage) != tenth:
                tenths[stage] = tenth
                typer.echo(f"{stage}: {done}/{total}", err=True)

        yield log
        return

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=console) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def draw(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=total)
            bars.update(tasks[stage], completed=done, total=total)

        yield draw
