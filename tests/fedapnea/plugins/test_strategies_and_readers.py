import itertools
from pathlib import Path

import numpy as np
import pytest

from fedapnea import InputError
from fedapnea.client.io import find_recordings, read
from fedapnea.plugins import PluginError, Reader, Recording, Signal, check_reader, check_strategy, register
from fedapnea.server.strategies import STRATEGIES
from fedapnea.shared.protocol.settings import BUILT_IN_STRATEGIES, JobSettings, from_flags

ECG = Signal.from_array(np.zeros(6000), 100.0, ("ecg",))


def reader_of(recording, name="Mine"):
    return type(name, (Reader,), {"suffixes": (".xyz",), "read": lambda self, path, channels: recording()})


def test_every_built_in_strategy_keeps_the_contract():
    assert set(STRATEGIES) == set(BUILT_IN_STRATEGIES)
    for name in STRATEGIES:
        check_strategy(name)


def test_a_function_in_a_file_is_a_strategy():
    Path("mine.py").write_text("def half_way(inputs):\n    return inputs.change / 2\n")
    assert from_flags(JobSettings, strategy="mine.py:half_way").strategy == "half-way"
    check_strategy("half-way")


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda inputs: inputs.change[:-1], "fails on a trial round"),
        (lambda inputs: inputs.change * np.nan, "not numbers"),
        (lambda inputs: inputs.change * inputs.memory.setdefault("rate", 1), "only NumPy arrays"),
        (lambda inputs: -inputs.change / 100, "not half way"),
        (lambda inputs, calls=itertools.count(1): inputs.change / next(calls), "outside its memory"),  # noqa: B008
        (7, "is not a strategy"),
    ],
)
def test_a_faulty_strategy_is_found(step, message):
    with pytest.raises(PluginError, match=message):
        check_strategy(step)


def test_a_reader_s_nights_are_listed_and_get_the_reference_beside_them():
    Path("night.xyz").write_text("x")
    Path("night.events.csv").write_text("start_s,duration_s\n10,20\n")
    night = check_reader(reader_of(lambda: Recording("night", 60.0, ecg=ECG)), "night.xyz")
    assert night.reference.apnea.tolist() == [True]
    assert [entry.record for entry in find_recordings(Path.cwd())] == ["night"]


@pytest.mark.parametrize(
    ("recording", "message"),
    [
        (lambda: 1 / 0, "cannot read night.xyz: ZeroDivisionError"),
        (lambda: {}, "not a Recording"),
        (lambda: Recording("night", 60.0), "no ECG, beat times or BCG"),
        (lambda: Recording("night", 3600.0, ecg=ECG), "60 s of signal for a night of 3600 s"),
        (lambda: Recording("night", 60.0, beats_s=np.arange(0, 60_000, 900)), "outside the night"),
        (lambda: Recording("night", 60.0, beats_s=np.full(60, 0.9)), "not one rising array"),
        (lambda: Recording("night", 1e9, beats_s=np.arange(9)), "the limit is 14"),
    ],
)
def test_what_a_reader_gets_wrong_is_refused(recording, message):
    Path("night.xyz").write_text("x")
    register(reader_of(recording))
    with pytest.raises(InputError, match=message):
        read("night.xyz")


def test_two_readers_of_one_file_are_refused():
    Path("night.xyz").write_text("x")
    for name in ("One", "Two"):
        register(reader_of(dict, name))
    with pytest.raises(PluginError, match="One and Two each claim"):
        read("night.xyz")


def test_a_broken_reader_is_told_once_and_other_formats_are_still_read(install, cohort, caplog):
    install("theirs", "import absent", readers="broken = {}:Reader")
    assert read(find_recordings(cohort)[0].path).duration_s == 720
    assert caplog.text.count("cannot be loaded") == 1
