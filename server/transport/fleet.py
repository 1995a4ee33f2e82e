"""The public application: Flower's own fleet routes and node authentication, behind the middleware."""

from collections.abc import Callable

from fastapi import Depends, FastAPI, HTTPException, Request
from flwr.proto.fleet_pb2 import ActivateNodeRequest, PushMessagesRequest
from flwr.supercore.error import http_error_translator
from flwr.supercore.protobuf.translation import ProtobufTranslationMiddleware
from flwr.superlink.routers.fleet.node_auth import NodeAuthMiddleware
from flwr.superlink.routers.fleet.router import router
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.types import ASGIApp

from fedapnea.server.deployment.roster import Roster
from fedapnea.server.deployment.server_folder import ServerFolder
from fedapnea.server.transport.broker import MessageBroker
from fedapnea.server.transport.middleware import AdmissionMiddleware
from fedapnea.shared.protocol.objects import list_objects


def make_fleet_app(folder: ServerFolder, roster: Callable[[], Roster], broker: MessageBroker) -> ASGIApp:
    def screen(request: Request) -> None:
        match request.state.protobuf_request:
            case ActivateNodeRequest(public_key=key):
                broker.admit(key)
            case PushMessagesRequest() as pushed if not _is_own_reply(pushed):
                raise HTTPException(400, "A site may send only its own reply, of one payload.")

    middleware = [
        Middleware(BaseHTTPMiddleware, dispatch=http_error_translator),
        Middleware(ProtobufTranslationMiddleware),
        Middleware(NodeAuthMiddleware),
    ]
    app = FastAPI(openapi_url=None, middleware=middleware)
    app.state.linkstate_factory = broker.factory
    app.state.enable_supernode_auth = True
    app.include_router(router, dependencies=[Depends(screen)])
    return AdmissionMiddleware(
        app, roster, folder.settings.max_request_mb * 2**20, folder.certificate_expiry()
    )


def _is_own_reply(pushed: PushMessagesRequest) -> bool:
    """Flower would let a node answer in another's name, or put a question in the server's."""
    try:
        (message,), (tree,) = pushed.messages_list, pushed.message_object_trees
        list_objects(tree)
    except ValueError:
        return False
    metadata = message.metadata
    is_reply = bool(metadata.reply_to_message_id) and metadata.message_id == tree.object_id
    return is_reply and metadata.src_node_id == pushed.node.node_id
