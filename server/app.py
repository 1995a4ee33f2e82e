"""The Flower `ServerApp`."""

from collections.abc import Callable, Mapping

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

from server.grid import GridConsortium
from server.job import run_job
from server.quorum import Quorum, QuorumConsortium
from server.results import JobResult
from server.state import Journal
from shared.progress import Progress
from shared.settings import JobSettings


def make_server_app(
    jobs: Mapping[str, JobSettings],
    *,
    sites: int | Quorum,
    deadline_s: float,
    deliver: Callable[[str, JobResult], None],
    progress: Progress,
    fail: Callable[[Exception], None],
    journals: Mapping[str, Journal] | None = None,
) -> ServerApp:
    """Return an app that runs the named jobs one after another, so that the engine starts only once.

    A number of `sites` must all answer; a quorum may lose some. A job with a journal goes on from it.
    """
    app = ServerApp()

    @app.main()
    def main(grid: Grid, context: Context) -> None:
        consortium = (
            QuorumConsortium(grid, sites, deadline_s)
            if isinstance(sites, Quorum)
            else GridConsortium(grid, sites=sites, deadline_s=deadline_s)
        )
        try:
            for name, settings in jobs.items():
                consortium.job, consortium.settings = name, settings
                deliver(name, run_job(consortium, settings, progress, (journals or {}).get(name)))
        except Exception as error:
            fail(error)

    return app
