import pandas as pd
import pytest

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.output import output_file, output_folder, write_columns, write_csv


def test_a_failed_run_leaves_nothing_and_keeps_the_old_result(tmp_path):
    (tmp_path / "result.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), output_folder(tmp_path, force=True) as folder:
        (folder / "result.txt").write_text("new")
        raise KeyboardInterrupt
    with pytest.raises(OSError, match="full"), output_file(tmp_path / "result.txt") as file:
        file.write_text("ne")
        raise OSError("full")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"result.txt": "old"}


def test_force_replaces_a_result_but_not_the_users_other_files(tmp_path):
    (tmp_path / "result.txt").write_text("old")
    (tmp_path / "night.edf").write_text("mine")
    with pytest.raises(InputError, match="--force"), output_folder(tmp_path):
        pass
    with output_folder(tmp_path, force=True) as folder:
        (folder / "result.txt").write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "result.txt": "new",
        "night.edf": "mine",
    }


def test_columns_are_written_as_pandas_writes_them_and_a_second_table_adds_rows(tmp_path):
    columns = {"record": ["=1+1", 'a,"b"\nü', None], "value": [-0.1, float("nan"), 1e-5], "count": [1, 2, 3]}
    write_csv(pd.concat([pd.DataFrame(columns)] * 2), tmp_path / "pandas.csv")
    for _ in range(2):
        write_columns(columns, tmp_path / "own.csv")
    assert (tmp_path / "own.csv").read_bytes() == (tmp_path / "pandas.csv").read_bytes()


def test_a_name_is_never_a_formula_and_a_number_stays_one(tmp_path):
    write_csv(pd.DataFrame({"record": ["=1+1", "@x", "a-1"], "value": [-1, 2, 3]}), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text() == "record,value\n'=1+1,-1\n'@x,2\na-1,3\n"
