"""After an upgrade of Flower, run this first: each failure names one thing that an adapter relied on.

Nothing here imports an adapter, so one broken name does not hide the others.
"""

import ast
import inspect
import pkgutil
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PUBLIC = ("flwr.app", "flwr.clientapp", "flwr.serverapp", "flwr.simulation")
ADAPTERS = [
    f"{folder}/flower_adapter.py" for folder in ("client", "server", "shared/protocol", "simulation/engine")
]
LINK_STATE = "flwr.server.superlink.linkstate.in_memory_linkstate.InMemoryLinkState"
SECAGG_MOD = "flwr.client.mod.secure_aggregation.secaggplus_mod"
RECEIVERS = {
    "server/flower_adapter.py": {
        "self._state": LINK_STATE,
        "self._objects": "flwr.supercore.object_store.ObjectStore",
    },
}
"""The classes of the objects that an adapter keeps."""
PATCHED = [
    # What is replaced, its parameters, and the function of Flower's that must still go through it.
    (
        f"{SECAGG_MOD}:pseudo_rand_gen",
        ["seed", "num_range", "dimensions_list"],
        f"{SECAGG_MOD}:_collect_masked_vectors",
    ),
    (
        "flwr.server.superlink.fleet.vce.vce_api:add_messages_to_queue",
        ["state", "queue", "nodes_mapping", "f_stop"],
        "flwr.server.superlink.fleet.vce.vce_api:run_api",
    ),
    (
        f"{LINK_STATE}.store_message_ins",
        ["self", "message"],
        "flwr.superlink.grid.inmemory_grid:InMemoryGrid.push_messages",
    ),
]
PRIVATE = {
    "flwr.app.Metadata": ["_message_id"],
    "flwr.supercore.protobuf.client.ProtobufClient": ["self._client", "self._base_url", "def _send("],
    f"{SECAGG_MOD}:SecAggPlusState": ["nid:", "sample_num:"],
    "flwr.supercore.task_identity": ["run_id", "task_id", "node_id"],
    "flwr.superlink.routers.fleet.node_auth": ["protobuf_request"],
    "flwr.superlink.routers.fleet.router": ["enable_supernode_auth"],
    "flwr.superlink.dependencies.linkstate": ["linkstate_factory"],
}
"""What an adapter reads or writes that is no importable name, by where Flower's source must mention it."""


@cache
def parse(path):
    return ast.parse((ROOT / path).read_text())


def flower_imports(path):
    """Return each name that a file takes from Flower, with its full spelling."""
    names = {}
    for node in ast.walk(parse(path)):
        if isinstance(node, ast.ImportFrom):
            names |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            names |= {alias.asname or alias.name: alias.name for alias in node.names}
    return {name: full for name, full in names.items() if full.split(".")[0] == "flwr"}


def is_public(full):
    module, _, name = full.rpartition(".")
    return full == "flwr" or (module in PUBLIC and name in import_module(module).__all__)


def uses(path):
    """Yield each of Flower's names in a file, and the call of it where it is one."""
    known = flower_imports(path) | RECEIVERS.get(path, {})
    calls = {node.func: node for node in ast.walk(parse(path)) if isinstance(node, ast.Call)}
    for node in ast.walk(parse(path)):
        if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Load):
            text = ast.unparse(node)
            for name, full in known.items():
                if text == name or (text.startswith(f"{name}.") and "(" not in text):
                    yield full + text.removeprefix(name), calls.get(node)


def resolve(full):
    """As `from a import b` does: an attribute comes before a module of the same name."""
    owner, _, name = full.rpartition(".")
    return getattr(pkgutil.resolve_name(owner), name, None) or pkgutil.resolve_name(full)


def misfit(target, call):
    """Return why the arguments of the call no longer fit, if that can be told."""
    if hasattr(target, "DESCRIPTOR"):
        unknown = {keyword.arg for keyword in call.keywords} - set(target.DESCRIPTOR.fields_by_name)
        return unknown and f"has no field {unknown}"
    if inspect.isbuiltin(target) or any(isinstance(argument, ast.Starred) for argument in call.args):
        return None
    signature = inspect.signature(target)
    own = [None] * (next(iter(signature.parameters), "") == "self")
    try:
        signature.bind(*own, *call.args, **{keyword.arg: None for keyword in call.keywords})
    except TypeError as error:
        return f"now takes {signature}: {error}"
    return None


def broken_uses(path):
    broken = set()
    for full, call in [*((full, None) for full in flower_imports(path).values()), *uses(path)]:
        try:
            target = resolve(full)
        except (ImportError, AttributeError):
            broken.add(f"{full} is gone")
        else:
            if call and (problem := misfit(target, call)):
                broken.add(f"{full} {problem}")
    return sorted(broken)


def test_only_the_adapters_import_flowers_internals():
    folders = ("client", "server", "shared", "simulation", "fedapnea")
    files = {
        str(file.resolve().relative_to(ROOT.resolve()))
        for name in folders
        for file in (ROOT / name).rglob("*.py")
    }
    using = {file for file in files if not all(map(is_public, flower_imports(file).values()))}
    assert sorted(using) == ADAPTERS


@pytest.mark.parametrize("adapter", ADAPTERS)
def test_flower_has_every_name_and_takes_every_call_of_an_adapter(adapter):
    assert broken_uses(adapter) == []


def test_a_name_that_is_gone_and_a_changed_signature_are_both_named(monkeypatch):
    monkeypatch.delattr("flwr.supercore.constant.NOOP_FEDERATION_ID")
    monkeypatch.setattr(pkgutil.resolve_name(LINK_STATE), "stop_run", lambda self, run_id, why: None)
    assert broken_uses("server/flower_adapter.py") == [
        f"{LINK_STATE}.stop_run now takes (self, run_id, why): missing a required argument: 'why'",
        "flwr.supercore.constant.NOOP_FEDERATION_ID is gone",
    ]


@pytest.mark.parametrize(("patched", "parameters", "caller"), PATCHED, ids=[place[0] for place in PATCHED])
def test_flower_still_goes_through_each_patched_place(patched, parameters, caller):
    name = patched.replace(":", ".").rpartition(".")[2]
    assert name in inspect.getsource(pkgutil.resolve_name(caller))
    if name == "pseudo_rand_gen":  # A site's adapter may have replaced it already.
        patched = "flwr.common.secure_aggregation.secaggplus_utils:pseudo_rand_gen"
    assert list(inspect.signature(pkgutil.resolve_name(patched)).parameters) == parameters


@pytest.mark.parametrize("owner", PRIVATE)
def test_flower_keeps_the_private_attributes_that_an_adapter_touches(owner):
    source = inspect.getsource(pkgutil.resolve_name(owner))
    assert [name for name in PRIVATE[owner] if name not in source] == []
