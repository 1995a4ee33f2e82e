import re

import pytest

from tests.released.commands import run
from tests.released.interface import describe_commands

COMMANDS = {
    tuple(name.split()[1:]): [key for key in parameters if key.startswith("--")]
    for name, parameters in describe_commands().items()
    if name not in ("fedapnea", "fedapnea server", "fedapnea site")
}


def flags_in(text):
    return set(re.findall(r"--[a-z-]+", text))


def described(text):
    return set(re.findall(r"^│ [ *]{0,3}(--[a-z-]+)", text, re.MULTILINE))


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_help_gives_an_example_names_every_flag_and_spells_out_its_abbreviations(words):
    text = run(*words, "--help").stdout
    assert f"  fedapnea {' '.join(words)} " in text
    assert set(COMMANDS[words]) <= flags_in(text)
    assert len(described(text)) <= 15
    assert all(f"{word}:" in text for word in re.findall(r"\b(?:ECG|BCG|AHI|UDF)\b", text))


def test_help_all_describes_each_flag_that_help_only_names():
    assert described(run("simulate", "--help-all").stdout) == {*COMMANDS["simulate",], "--help"}


def test_an_argument_keeps_its_help():
    assert "scarcity" in run("study", "--help").stdout
