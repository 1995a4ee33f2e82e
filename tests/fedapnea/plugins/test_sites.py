"""A site imports a plug-in only if it is installed, of the server's version, and named in its policy."""

import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from fedapnea.plugins import PluginError, register
from fedapnea.shared.core.errors import PolicyError
from fedapnea.shared.protocol.messages import REQUESTS
from fedapnea.shared.protocol.plugins import check_plugins, require_installed
from fedapnea.shared.protocol.settings import JobSettings, from_flags
from tests.fedapnea.plugins.conftest import TINY


def requests(name, version="1.0"):
    """Every place in which a server can name a model."""
    model = {"name": name, "version": version}
    job = {"ecg_model": name, "plugin_versions": {name: version}}
    evaluate = {"kind": "evaluate", "lesson": {"architecture": model}}
    teacher = {"architecture": model, "calibration": {}}
    masked = {"kind": "mask", "stage": "collect_masked_vectors", "members": 3, "member": 1}
    return [
        {"kind": "describe", "job": job},
        {"kind": "describe", "job": {"bcg_model": name, "plugin_versions": {name: version}}},
        {"kind": "compare", "run": "one", "settings": job, "rules": None},
        evaluate,
        {"kind": "evaluate", "lesson": {"architecture": {"name": "any-bed"}, "teacher": teacher}},
        masked | {"question": evaluate},
    ]


@pytest.mark.parametrize(
    ("name", "version", "allowed", "reason"),
    [
        ("tiny", "1.0", [], "not among its allowed_plugins"),
        ("tiny", "2.0", ["tiny"], "has version 1.0 of tiny, and the server has 2.0"),
        ("other", "1.0", ["other"], "has not installed"),
    ],
)
def test_a_refused_plug_in_is_never_imported(install, name, version, allowed, reason):
    module = install("ours", TINY, models="tiny = {}:TinyNet")
    for request in requests(name, version):
        with pytest.raises(PolicyError, match=reason):
            check_plugins(REQUESTS.validate_python(request), allowed)
    assert module not in sys.modules


def test_an_allowed_plug_in_passes_and_a_broken_one_is_refused_without_its_error(install):
    install("ours", TINY, models="tiny = {}:TinyNet")
    install("theirs", "raise OSError('/home/night1')", models="broken = {}:Net")
    for request in requests("tiny"):
        check_plugins(REQUESTS.validate_python(request), ["tiny"])
    with pytest.raises(PolicyError, match=r"^its copy of the plug-in broken does not work\.$"):
        check_plugins(REQUESTS.validate_python(requests("broken")[0]), ["broken"])


def test_a_strategy_that_a_site_would_run_needs_its_consent(install):
    module = install("ours", "", strategies="mine = {}:step")
    compare = {"kind": "compare", "run": "one", "settings": {"strategy": "mine"}, "rules": None}
    with pytest.raises(PolicyError, match="allowed_plugins"):
        check_plugins(REQUESTS.validate_python(compare), [])
    assert module not in sys.modules


@pytest.mark.parametrize("name", ["tiny:TinyNet", "tiny.py:TinyNet", "../tiny"])
def test_a_request_cannot_spell_a_module(name):
    for request in requests(name):
        with pytest.raises(ValidationError):
            REQUESTS.validate_python(request)


def test_a_plug_in_from_a_file_is_refused_at_both_ends():
    Path("tiny.py").write_text(TINY)
    settings = from_flags(JobSettings, ecg_model=register("tiny.py:TinyNet"))
    with pytest.raises(PluginError, match="a server sends no code"):
        require_installed(settings)
    with pytest.raises(PolicyError, match="has not installed"):
        check_plugins(settings, ["tiny-net"])
