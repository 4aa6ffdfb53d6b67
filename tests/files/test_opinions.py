import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import sparseboltz as sb

VALUES = [-0.5, 0.25, 1.0]
CLEAN = "name,Meinung é\nAnn,-0.5\nBo,0.25\nCy,1\n"


@pytest.fixture
def read(tmp_path):
    def read(content, column=None, **options):
        path = tmp_path / "survey.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sb.read_opinions(path, column, **options).tolist()

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman", "cp850"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_line_endings_and_letter_case_do_not_matter(read, encoding, ending):
    assert read(CLEAN.replace("\n", ending).encode(encoding), "MEINUNG É") == VALUES


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("-", "−"),
        "Survey of 2024\n\n" + CLEAN,
        "Survey of 2024,\n,\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN + ",\n,\n",
        '"name","view"\n"Ann","-0,5"\n"Bo","0,25"\n"Cy","1"\n',
        "-0.5\n0.25\n1",
        "view\n-0,5\n0,25\n1\n",
        "-0,5\n0,25\n1\n",
        "Ann -0.5\nBo    0.25\nCy 1e0\n",
        '"","view"\n"1",-0.5\n"2",0.25\n"3",1\n',
        '"view"\n"1" -0.5\n"2" 0.25\n"3" 1\n',
        pd.Series(VALUES, name="view").to_csv(),
        pd.Series(VALUES).to_csv(),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_numbers(read, text):
    assert read(text) == VALUES


def test_missing_answers_are_counted(read):
    with pytest.warns(UserWarning, match="left out 2 missing answers of 5"):
        assert read("id,view\n1,NA\n2,-0.5\n3,\n4,0.25\n5,1\n", "view") == VALUES


@pytest.mark.parametrize(
    "text, column, message",
    [
        ("age,view\n30,1\n40,2\n", None, "one of 'age', 'view'"),
        (CLEAN, "view", "no column is named 'view'; the columns are 'name', 'Meinung é'"),
        ("view,View\n1,2\n", "VIEW", r"columns at \[0, 1\]"),
        ("view\n1\nagree\n2\n", None, "line 3: 'agree' is not a number"),
        ("view\n1\n=1+1\n", None, "line 3"),
        ("view\n1\n1e999\n", None, "line 3: inf is not finite"),
        ("id;view\n1;0,5\n2;0.5\n", "view", "line 2 .* line 3 .* one decimal mark"),
        ("id;view\n1;1,500\n2;2\n", "view", "line 2: .* decimals or thousands"),
        ("1,5\n2,7\n", None, "decimal comma or two columns"),
        ("id,view\n1,0.5\n2,0,5\n3,1\n", "view", "line 3 has 3 cells"),
        ('id,view\n1,0.5\n2,"0.5\n3,1\n', "view", "line 3: check the quotation marks"),
        ("view\n(0.5)\n1\n2\n", None, "line 2: '.0.5.' is not a number"),
        ("name,view\nAnn,1\nBo,2\nTotal,3\n", None, "line 4 .* summary"),
        ("", None, "no numbers"),
        (b"PK\x03\x04....", None, "workbook"),
        (pickle.dumps(VALUES), None, "neither text nor"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_cause(read, text, column, message):
    with pytest.raises(ValueError, match=message):
        read(text, column)


def test_a_rating_scale_maps_to_the_unit_interval_and_refuses_codes(read):
    assert read("view\n1\n4\n7\n", scale=(1, 7)) == [-1, 0, 1]
    with pytest.raises(ValueError, match="line 3: 99 is off the scale from 1 to 7"):
        read("view\n1\n99\n", scale=(1, 7))


def test_arrays_are_read_but_never_unpickled(tmp_path):
    class Payload:
        def __reduce__(self):
            return warnings.warn, ("code from the file ran",)

    path = tmp_path / "a.npy"
    np.save(path, np.column_stack([[1, 2, 3], VALUES]))
    assert sb.read_opinions(path, 1).tolist() == VALUES
    np.save(path, np.array([Payload()], dtype=object))
    with warnings.catch_warnings(record=True) as seen, pytest.raises(ValueError, match="objects"):
        sb.read_opinions(path)
    assert not seen


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(201_000_000)
    with pytest.raises(ValueError, match="above the limit .* GB"):
        sb.read_opinions(tmp_path / "big.csv")
