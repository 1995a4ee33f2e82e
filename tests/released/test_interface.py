"""Scripts that were written for a release keep running: today's interface is a superset of its own."""

import math

import pytest

from tests.released import interface, workflows

_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_WIDER_TYPES = {("integer", "float"), ("integer", "text"), ("float", "text"), ("path", "text")}


def test_every_command_takes_its_flags_and_arguments_as_before(expected):
    today = interface.describe_commands()
    assert [command for command in expected.commands if command not in today] == []
    broken = [
        f"{command} {key}: {fault}"
        for command, released in expected.commands.items()
        for key in released | today[command]
        if (fault := parameter_fault(released.get(key), today[command].get(key)))
    ]
    assert broken == []


def parameter_fault(old, new):
    if new is None:
        return "is gone"
    if new["required"] and not (old and old["required"]):
        return "is now required"
    if old is None:
        return None
    if not old["required"] and new["default"] != old["default"]:
        return f"its default was {old['default']!r}, and is {new['default']!r}"
    if new["type"] != old["type"] and (old["type"], new["type"]) not in _WIDER_TYPES:
        return f"was {old['type']}, and is {new['type']}"
    if old["repeats"] and not new["repeats"]:
        return "no longer takes several values"
    (old_min, old_max), (new_min, new_max) = bounds(old), bounds(new)
    return "takes a narrower range" if new_min > old_min or new_max < old_max else None


def bounds(parameter):
    low, high = parameter["min"], parameter["max"]
    return -math.inf if low is None else low, math.inf if high is None else high


@pytest.mark.slow
def test_every_model_strategy_study_and_other_choice_is_still_known(expected, root, monkeypatch):
    monkeypatch.chdir(root)
    lost = []
    for command, names in expected.choices.items():
        unlisted = set(names) - set(interface.listed_choices(command))
        # An old name may live on unlisted. It is lost if it is answered as an unknown one is.
        unknown = interface.refusal(command, interface.UNKNOWN) if unlisted else ""
        lost += [
            command.replace("?", name)
            for name in sorted(unlisted)
            if interface.refusal(command, name) == unknown.replace(interface.UNKNOWN, name)
        ]
    assert lost == []


def test_every_python_name_and_attribute_is_there_and_every_call_still_binds(expected):
    today = interface.describe_api()
    assert [path for path in expected.api if path not in today] == []
    broken = []
    for path, old in expected.api.items():
        new = today[path]
        broken += [f"{path} is no {base}" for base in old.get("bases", ()) if base not in new["bases"]]
        if "parameters" in old:
            broken += [f"{path}: {fault}" for fault in call_faults(old["parameters"], new["parameters"])]
    assert broken == []


def call_faults(old, new):
    by_name = {own["name"]: own for own in new}
    for place, own in enumerate(old):
        name, now = own["name"], by_name.pop(own["name"], None)
        if now is None:
            yield f"{name} is gone"
        elif own["kind"] in _POSITIONAL and new.index(now) != place:
            yield f"{name} has moved"
        elif now["kind"] not in (own["kind"], "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is now {now['kind']}"
        elif own["default"] not in ("required", now["default"]):
            yield f"the default of {name} was {own['default']}, and is {now['default']}"
    for name, own in by_name.items():
        if own["default"] == "required" and not own["kind"].startswith("VAR_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("workflow", "run"), [("night", workflows.use_one_night), ("enrolment", workflows.enrol_site)]
)
def test_outputs_keep_their_files_columns_and_keys(workflow, run, root, assert_outputs_kept):
    assert_outputs_kept(workflow, run(root))
