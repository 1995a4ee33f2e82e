"""The Flower `ClientApp`."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from flwr.app import Context, Error, Message
from flwr.clientapp import ClientApp

from fedapnea.client.flower_adapter import failure
from fedapnea.client.secure_aggregation import answer_masked
from fedapnea.shared.core.errors import PolicyError
from fedapnea.shared.protocol.messages import REQUESTS, Mask, Payload, Reply, Request
from fedapnea.shared.protocol.serialization import REFUSED, VersionError, pack, unpack

_log = logging.getLogger(__name__)


class RequestHandler(Protocol):
    """A simulated site, or a hospital with its folder."""

    def answer(self, request: Payload[Request]) -> Payload[Reply]: ...


def make_client_app(
    open_site: Callable[[Context, str], RequestHandler], *, disclose_errors: bool = False
) -> ClientApp:
    """Return an app that answers for the site that `open_site` gives for a node and a job's name.

    An error's text may hold a record's name or path, so it leaves the site only with `disclose_errors`.
    """
    app = ClientApp()

    @app.query()
    def answer(message: Message, context: Context) -> Message:
        try:
            site = open_site(context, message.metadata.group_id)
            request = replace(unpack(message.content, REQUESTS), run=message.metadata.group_id[:40])
            reply = (
                answer_masked(request.body, request, context, site.answer)
                if isinstance(request.body, Mask)
                else site.answer(request)
            )
        except PolicyError as refusal:
            _log.warning("This site refused the server: %s", refusal)
            return Message(Error(REFUSED, str(refusal)), reply_to=message)
        except Exception as error:
            _log.exception("This site could not answer the server.")
            harmless = disclose_errors or isinstance(error, VersionError)
            detail = error if harmless else "the site's own log has the details."
            return failure(message, f"{type(error).__name__}: {detail}")
        return Message(pack(reply), reply_to=message)

    return app
