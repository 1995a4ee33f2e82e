"""The running site: one warm process that stays connected, and answers one question at a time."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache

import httpx
from flwr.app import Context, Message, MessageType, RecordDict
from flwr.clientapp import ClientApp

from fedapnea.client.app import RequestHandler, make_client_app
from fedapnea.client.flower_adapter import failure
from fedapnea.client.node.policy.watch import PolicyWatch
from fedapnea.client.node.site_folder import SiteFolder
from fedapnea.client.node.status import note_activity
from fedapnea.client.node.transport.audit import record_asked, record_sent
from fedapnea.client.node.transport.connection import Connection
from fedapnea.client.node.transport.session import Session, go_online
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.documents import check_private, locked

_log = logging.getLogger(__name__)
_QUICKEST_POLL_S, _SLOWEST_POLL_S = 0.05, 2.0
_FIRST_RETRY_S, _LAST_RETRY_S = 0.5, 5.0


def run_site(
    folder: SiteFolder, open_site: Callable[[], RequestHandler], stop: threading.Event | None = None
) -> None:
    """Serve until interrupted, refused or told to `stop`. A server that is away is waited for without end.

    `open_site` is slow, and is called once the server has let the site in.
    """
    stop, site, address = stop or threading.Event(), cache(open_site), folder.invitation.address
    app = make_client_app(lambda context, job: site())
    check_private(folder.private)
    busy = f"The site of {folder.path} is already running. Stop that one first."
    with locked(folder.private / "site.lock", busy), Connection(folder) as connection, ExitStack() as stack:
        stack.callback(note_activity, folder, "stopped")
        note_activity(folder, "connecting", f"Connecting to {address}.")
        pause_s, complaint, watch = _FIRST_RETRY_S, "", PolicyWatch(folder)
        while not stop.is_set():
            watch.look()
            try:
                with go_online(connection) as session:
                    _log.info("Connected to %s as %s.", address, folder.settings.name)
                    pause_s, complaint = _FIRST_RETRY_S, ""
                    note_activity(folder, "preparing", "Preparing its recordings.")
                    site()
                    note_activity(folder, "connected")
                    _serve(session, app, folder, watch, stop)
            except InputError:
                raise
            except (httpx.HTTPError, ValueError) as error:
                if _explain(error) != complaint:
                    complaint = _explain(error)
                    _log.warning("No connection to %s: %s. Trying again.", address, complaint)
                    note_activity(folder, "connecting", f"No connection: {complaint}. Trying again.")
                stop.wait(pause_s)
                pause_s = min(2 * pause_s, _LAST_RETRY_S)


def _serve(
    session: Session, app: ClientApp, folder: SiteFolder, watch: PolicyWatch, stop: threading.Event
) -> None:
    idle_since, state = time.monotonic(), RecordDict()  # The state holds a round's masking keys.
    while not stop.is_set():
        watch.look()
        if message := session.receive():
            context = Context(message.metadata.run_id, session.node_id, {}, state, {})
            session.send(_answer(message, context, app, folder))
            idle_since = time.monotonic()
        else:
            # Quick within a run, quiet between runs: each wait is a tenth of the time spent idle.
            stop.wait(min(max((time.monotonic() - idle_since) / 10, _QUICKEST_POLL_S), _SLOWEST_POLL_S))


def _answer(message: Message, context: Context, app: ClientApp, folder: SiteFolder) -> Message:
    try:
        record_asked(folder.audit_file, message)
        if message.metadata.message_type == MessageType.QUERY:
            reply = app(message, context)
        else:
            reply = failure(message, "This site runs only the fedapnea that it installed.")
        record_sent(folder.audit_file, reply)
    except OSError as error:
        _log.error("Cannot write %s: %s. Nothing leaves until it can.", folder.audit_file, error.strerror)
        return failure(message, "The site cannot write its audit log, and so sends nothing.")
    return reply


def _explain(error: Exception) -> str:
    if not isinstance(error, httpx.HTTPStatusError):
        return str(error).rstrip(".") or type(error).__name__
    if error.response.status_code == httpx.codes.REQUEST_ENTITY_TOO_LARGE:
        return "the reply is over the server's max_request_mb, which the coordinator can raise"
    return f"the server answered {error.response.status_code}, as it may after it or a run is restarted"
