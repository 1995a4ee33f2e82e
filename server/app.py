"""The Flower `ServerApp`."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

from fedapnea.server.job import run_job
from fedapnea.server.rounds.grid import GridConsortium
from fedapnea.server.rounds.quorum import Quorum, QuorumConsortium
from fedapnea.server.rounds.results import CurvePoint, JobResult
from fedapnea.server.rounds.state import Checkpointer
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.models import Task
from fedapnea.shared.models.detector import Detector
from fedapnea.shared.protocol.settings import JobSettings


def make_server_app(
    jobs: Mapping[str, JobSettings],
    *,
    sites: int | Quorum,
    deadline_s: float,
    deliver: Callable[[str, JobResult], None],
    progress: Progress,
    fail: Callable[[Exception], None] | None = None,
    checkpointers: Mapping[str, Checkpointer] | None = None,
    side_by_side: int = 1,
    starts: Mapping[str, Mapping[Task, Detector]] | None = None,
    on_round: Callable[[str, Task, CurvePoint], None] = lambda *_: None,
) -> ServerApp:
    """Return an app that runs all the named jobs, `side_by_side` at a time, on one start of the engine.

    A number of `sites` must all answer; a quorum may lose some. A job with a checkpointer goes on from it.
    """
    app = ServerApp()

    def run(grid: Grid, name: str) -> None:
        consortium = (
            QuorumConsortium(grid, sites, deadline_s)
            if isinstance(sites, Quorum)
            else GridConsortium(grid, sites=sites, deadline_s=deadline_s)
        )
        consortium.job, consortium.settings = name, jobs[name]
        checkpointer, start = (checkpointers or {}).get(name), (starts or {}).get(name)
        listener = partial(on_round, name)
        deliver(name, run_job(consortium, jobs[name], progress, checkpointer, start=start, on_round=listener))

    @app.main()
    def main(grid: Grid, context: Context) -> None:
        try:
            if side_by_side == 1:  # In the caller's thread, where Ctrl-C reaches it.
                for name in jobs:
                    run(grid, name)
            else:
                pool = ThreadPoolExecutor(side_by_side)
                try:
                    for job in as_completed([pool.submit(run, grid, name) for name in jobs]):
                        job.result()
                finally:
                    pool.shutdown(wait=False, cancel_futures=True)
        except Exception as error:
            if fail is None:
                raise
            fail(error)

    return app
