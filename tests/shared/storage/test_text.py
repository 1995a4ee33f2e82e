import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.storage.text import decode, read_table, read_toml

ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


@given(
    encoding=st.sampled_from(ENCODINGS),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Sleep lab; export, 2024\n\n", "sep=;\n"]),
    header=st.sampled_from(["name|start_s", "NAME|Start_S", ' "Name" | Start (s) ']),
    value=st.floats(-1e6, 1e6),
)
def test_a_table_reads_the_same_however_it_was_saved(
    tmp_path_factory, encoding, dialect, newline, title, header, value
):
    delimiter, mark = dialect
    table = f"{header}\n|\nZoë|{value:.2f}\n\n".replace(".", mark).replace("|", delimiter)
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_bytes((title + table).replace("\n", newline).encode(encoding))
    (row,) = read_table(path, ("name", "start_s"))
    assert (row.text("name"), row.number("start_s")) == ("Zoë", round(value, 2))


def test_one_windows_byte_does_not_garble_the_utf_8_around_it():
    assert decode("Zoë, ".encode() + "Zürich".encode("cp1252")) == "Zoë, Zürich"


def first_number(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return read_table(tmp_path / "t.csv", ("a", "b"))[0].number("a")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a,b\n1.234,0", 1.234),
        ("a;b\n1,234;0", 1.234),
        ("a;b\n1.234;0.5", 1.234),
        ("a;b\n1.234,5;0", 1234.5),
        ('a,b\n"1,234.5",0', 1234.5),
        ("a;b\n1\u00a0234;0", 1234),
        ("a,b\n1.2E+03,0", 1200),
    ],
)
def test_numbers_follow_the_conventions_of_their_table(tmp_path, text, value):
    assert first_number(tmp_path, text) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a,b\n"1,234",0', "line 2: a '1,234' could be a fraction or thousands"),
        ("a;b\n1.234;0,5", "could be a fraction or thousands"),
        ("a,b\n1,5,30", "line 2: the cells do not fit"),
        ('a,b\n1,"2\n3,4\n', "stray quote"),
        ('a,b\n"1,2,3.4",0', "not a number"),
        ("a,b\n1e999,0", "not a number"),
        ("a,b,A\n1,2,3", "two columns named a"),
        ("PK\x03\x04\x00\x00" + "x" * 50, "not a text file"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        first_number(tmp_path, text)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_settings_are_read_as_notepad_saves_them(tmp_path, encoding):
    (tmp_path / "s.toml").write_bytes('rounds = 3\r\nsite = "Zürich"\r\n'.encode(encoding))
    assert read_toml(tmp_path / "s.toml") == {"rounds": 3, "site": "Zürich"}


def test_bad_settings_name_the_file_and_line(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*s\.toml"):
        read_toml(tmp_path / "s.toml")
    (tmp_path / "s.toml").write_text("rounds = 3\nout = runs/a\n")
    with pytest.raises(InputError, match=r"s\.toml.*line 2"):
        read_toml(tmp_path / "s.toml")
