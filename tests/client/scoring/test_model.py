import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import save_file

from fedapnea.client.scoring.model import SHIPPED, load_model
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models.detector import read_metadata


@pytest.fixture(scope="module")
def shipped():
    return load_model()


def test_the_shipped_model_is_small_and_learned_from_real_nights(shipped):
    assert SHIPPED.stat().st_size < 1_000_000
    assert shipped.datasets == ("apnea-ecg", "hugcdn", "slpdb", "ucddb")
    assert not shipped.simulated


@given(place=st.floats(0, 1, exclude_max=True) | st.floats(0, 0.04), bit=st.integers(0, 7))
def test_a_flipped_bit_is_refused_or_changes_no_result(place, bit, shipped, tmp_path_factory):
    content = bytearray(SHIPPED.read_bytes())
    content[int(place * len(content))] ^= 1 << bit
    path = tmp_path_factory.getbasetemp() / "flipped.safetensors"
    path.write_bytes(content)
    try:
        model = load_model(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert (model.detector.fingerprint, model.ahi) == (shipped.detector.fingerprint, shipped.ahi)


@pytest.mark.parametrize(
    ("section", "value", "cause"),
    [
        ("format", 2, "newer"),
        ("architecture", {"name": "os"}, "not a fedapnea model"),
        ("architecture", {"name": "any-bed"}, "weights"),
        ("architecture", {"name": "paper"}, "weights"),
        ("ahi", {"slope": "steep"}, "damaged"),
        ("training_data", [], "damaged"),
    ],
)
def test_metadata_that_does_not_fit_is_refused_even_without_a_checksum(
    section, value, cause, shipped, tmp_path
):
    metadata = read_metadata(SHIPPED) | {section: json.dumps(value)}
    del metadata["checksum"]
    save_file(shipped.detector.weights, tmp_path / "odd.safetensors", metadata)
    with pytest.raises(InputError, match=rf"odd\.safetensors.*{cause}"):
        load_model(tmp_path / "odd.safetensors")


@pytest.mark.parametrize("content", [b"", pickle.dumps({"weight": np.zeros(3)}), b"\xff" * 64])
def test_a_foreign_file_is_refused(content, tmp_path):
    (tmp_path / "model.pt").write_bytes(content)
    with pytest.raises(InputError, match="not a fedapnea model"):
        load_model(tmp_path / "model.pt")
