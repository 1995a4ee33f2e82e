"""Without the newer flags, `synth` writes what release 0.2.0 did. That release made the JSON file."""

import json
from hashlib import sha256
from pathlib import Path

import numpy as np

from fedapnea.simulation.synthetic import synth


def summarise_cohorts(folder):
    """Return each file's size, a digest of its text, and 16-bit words from all through its samples."""
    synth(folder / "sleep", subjects=3, minutes=20, seed=5, bed="mixed", ecg_fs=100, bcg_fs=50)
    synth(folder / "holds", subjects=1, protocol="v1", bed="piezo-film", heartbeat_only=True)
    synth(folder / "rhythms", subjects=1, rhythm_from=folder / "sleep", bed="piezo-film", ecg_fs=100)
    summary = {}
    for path in sorted(folder.glob("*/*")):
        content = path.read_bytes()
        text_bytes = int(content[184:192]) if path.suffix == ".edf" else len(content)
        words = np.frombuffer(content[text_bytes:], "<i2")
        summary[path.relative_to(folder).as_posix()] = [
            len(content),
            sha256(content[:text_bytes]).hexdigest(),
            words[:: len(words) // 97 + 1].tolist(),
        ]
    return summary


def test_the_released_flags_give_the_released_files(tmp_path):
    released = json.loads(Path(__file__).with_name("released_output.json").read_text())
    written = summarise_cohorts(tmp_path)
    assert written.keys() == released.keys()
    for name, (size, digest, words) in released.items():
        assert written[name][:2] == [size, digest], name
        # Another processor may round a sample the other way.
        np.testing.assert_allclose(written[name][2], words, atol=1, rtol=0, err_msg=name)
