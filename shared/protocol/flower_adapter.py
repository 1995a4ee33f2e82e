"""All that both sides use of Flower beyond its public names.

The SuperLink stores and sends a message as a small tree of objects, each named by its hash.
"""

from collections.abc import Mapping

from flwr.app import Message, Metadata
from flwr.app.message import make_message
from flwr.proto.message_pb2 import ObjectTree
from flwr.supercore.inflatable.inflatable_object import (
    get_all_nested_objects,
    get_object_tree,
    iterate_object_tree,
    no_object_id_recompute,
)
from flwr.supercore.inflatable.inflatable_utils import inflate_object_from_contents

_MOST_OBJECTS = 3  # The message, its content, and the one record in that.


def split_message(message: Message) -> tuple[ObjectTree, dict[str, bytes]]:
    """Give a message its identifier, and return its tree and objects."""
    message.metadata.__dict__["_message_id"] = message.object_id  # Flower sets it in the same way.
    with no_object_id_recompute():
        objects = {name: part.deflate() for name, part in get_all_nested_objects(message).items()}
        return get_object_tree(message), objects


def list_objects(tree: ObjectTree) -> list[str]:
    """Raises ValueError for a tree larger than a payload's, which could fill the receiver's memory."""
    names = [node.object_id for node in iterate_object_tree(tree)]
    if len(names) > _MOST_OBJECTS:
        raise ValueError("The message has more parts than a payload.")
    return names


def join_message(metadata: Metadata, objects: Mapping[str, bytes]) -> Message:
    """Put a message together under `metadata`. Raises ValueError if the objects do not make one."""
    try:
        message = inflate_object_from_contents(metadata.message_id, dict(objects))
    except Exception as error:  # The bytes are another party's, and Flower's parsers raise many things.
        raise ValueError("The message is malformed.") from error
    if not isinstance(message, Message):
        raise ValueError("The objects are not a message.")
    if message.has_error():
        return make_message(metadata, error=message.error)
    return make_message(metadata, content=message.content)
