import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_gbf.dataset.text import parse_number, read_json, read_numbers, read_table
from bids_gbf.problems import InvalidBidsError, MissingInputError

TABLE = "onset\tlabel\n1.5\t01\n2\tNA\n-3e-1\tmüde a/b\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(encoding, line_end, tmp_path):
    path = tmp_path / "file"
    path.write_bytes(TABLE.replace("\n", line_end).encode(encoding))
    assert read_table(path).to_dict("list") == {
        "onset": ["1.5", "2", "-3e-1"],
        "label": ["01", "NA", "müde a/b"],
    }
    path.write_bytes(json.dumps({"unit": "µV"}, ensure_ascii=False).encode(encoding))
    assert read_json(path) == {"unit": "µV"}


@pytest.mark.parametrize(
    "text",
    [
        "onset\tlabel\t\t\n\n1.5\ta b\t\t\n\t\t\n2\n",
        " Onset \t label\n 1,5 \t a b \n2\tn/a",
        'sep=;\nonset;label\n1,5;"a b"\n2;\n',
        'Exported events\n\n"onset","label"\n"1,5","a b"\n2,\n',
    ],
)
def test_spreadsheet_habits(text, tmp_path):
    path = tmp_path / "events.tsv"
    path.write_text(text)
    table = read_table(path, ["onset"])
    assert list(read_numbers(table, "onset", path)) == [1.5, 2]
    assert list(table["label"]) == ["a b", "n/a"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("time\tlabel\n1\ta\n", "needs the columns onset"),
        ("onset\tlabel\n\n1\ta\tb\n", "line 3, has more cells"),
        ("onset\n1\nsoon\n", "line 3: onset is 'soon'"),
        ("onset\n0.5\n1,234\n", "line 3: onset is '1,234'"),
    ],
)
def test_faults_name_the_line(text, message, tmp_path):
    path = tmp_path / "events.tsv"
    path.write_text(text)
    with pytest.raises(InvalidBidsError, match=f"events.tsv.*{message}"):
        read_numbers(read_table(path, ["onset"]), "onset", path)


def test_labels_that_look_alike_are_alike(tmp_path):
    path = tmp_path / "events.tsv"
    path.write_bytes("label\nso müde\nso\xa0mu\u0308de\n".encode() + "so müde".encode("cp1252"))
    assert list(read_table(path)["label"]) == ["so müde"] * 3


def test_broken_json_and_links(tmp_path):
    path = tmp_path / "a.json"
    path.symlink_to(tmp_path / "annex")
    with pytest.raises(MissingInputError, match="datalad get"):
        read_json(path)
    path.write_text('{\n"a": }')
    with pytest.raises(InvalidBidsError, match="line 2"):
        read_json(path)


@given(st.floats(allow_nan=False))
def test_a_decimal_comma_changes_no_number(number):
    assert parse_number(repr(number).replace(".", ",")) == number
    assert np.isnan(parse_number("n/a"))
