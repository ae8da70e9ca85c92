"""Text tables: as people save them, they read like a clean one or say what is wrong."""

import codecs

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from jaxre.data import opening
from jaxre.data.read import read_data
from jaxre.errors import DataError, JaxreWarning, ModelError

NAN = np.nan
CLEAN = "date,y,Pi\n1959Q3,1.5,-0.25\n1959Q4,1234.5,0.5\n1960Q1,3,0.001\n"
EXPECTED = pd.DataFrame(
    {"y": [1.5, 1234.5, 3], "Pi": [-0.25, 0.5, 0.001]},
    index=pd.period_range("1959Q3", periods=3, freq="Q", name="date"),
)
QUICK = settings(derandomize=True, deadline=None, max_examples=100, database=None)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "data.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, **options)

    return read


SAME = {
    "clean": CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "DOS end of file": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "tabs that align": CLEAN.replace(",", "\t").replace("date", "date\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and spaced dates": CLEAN.replace(",", " ").replace("Q", " Q"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "German thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "French thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1\u202f234"),
    "minus sign and exponent": CLEAN.replace("-", "\u2212").replace("0.001", "1.0D-03"),
    "titles": "US data, quarterly\nUpdated,2024-01-01\n\n" + CLEAN,
    "title that is a year": "2024\n" + CLEAN,
    "title and spaces": "Quarterly US data\n" + CLEAN.replace(",", " "),
    "notes below": CLEAN + "\nSource: BEA, table 1\nRetrieved:,2024-01-01\n",
    "comments": "# by me\n" + CLEAN.replace("1960", "% revised\n1960"),
    "commented header": "# " + CLEAN.replace(",", " "),
    "ruled header": CLEAN.replace("Pi\n", "Pi\n----,---,---\n"),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "empty outer columns": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "padded header": CLEAN.replace("date,y,Pi", ' DATE , "y",Pi\xa0'),
    "unnamed dates": CLEAN.replace("date", ""),
    "R row labels": CLEAN.replace("date,", ""),
    "row numbers": ",date,y,Pi\n0,1959Q3,1.5,-.25\n1,1959Q4,1234.5,.5\n2,1960Q1,3,.001",
    "newest first, dates last": "y,Pi,t\n3,.001,1960Q1\n1234.5,.5,1959Q4\n1.5,-.25,1959Q3",
    "year and quarter": "Year,Qtr,y,Pi\n1959,3,1.5,-.25\n,4,1234.5,.5\n1960,1,3,.001",
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(read, name):
    assert_frame_equal(read(SAME[name]), EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    frame = read(CLEAN.replace("Pi", "Löhne €").encode(encoding))
    assert_frame_equal(frame, EXPECTED.rename(columns={"Pi": "Löhne €"}))


@pytest.mark.parametrize("mark", ["", "NA", "NaN", "#N/A", ".", "..", "-", "\u2014", "n/a", "NULL"])
def test_missing_values(read, mark):
    frame = read(f"date,y,c\n1959Q1,{mark},{mark}\n1959Q2,1,2\n1959Q3,3,{mark}\n")
    np.testing.assert_array_equal(frame, [[NAN, NAN], [1, 2], [3, NAN]])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (" 1.5  2\n-3 4e1\n", {}, {0: [1.5, -3], 1: [2, 40]}),
        ("1.5,,2\n3,,4\n", {}, {0: [1.5, 3], 1: [NAN, NAN], 2: [2, 4]}),
        ("1.5\n2\n", {}, {0: [1.5, 2]}),
        ("real gdp\nNA\n2.5\n", {}, {"real gdp": [NAN, 2.5]}),
        ("period,t,obs\n1,1,.5\n2,2,.7\n", {}, {"t": [1, 2], "obs": [0.5, 0.7]}),
        (
            "y,c\n1959.2,1\n2010.7,2\n2044.1,3\n",
            {},
            {"y": [1959.2, 2010.7, 2044.1], "c": [1, 2, 3]},
        ),
        ("y\n1,5\n2,25\n", {"decimal": ","}, {"y": [1.5, 2.25]}),
        ("1,5\n2,25\n", {"decimal": "."}, {0: [1, 2], 1: [5, 25]}),
        ("y;c\n1,234;5\n", {"decimal": ","}, {"y": [1.234], "c": [5]}),
        ("y;c\n1,234;5\n", {"decimal": "."}, {"y": [1234], "c": [5]}),
    ],
)
def test_undated(read, content, options, expected):
    frame = read(content, **options)
    assert isinstance(frame.index, pd.RangeIndex)
    assert_frame_equal(frame, pd.DataFrame(expected, dtype=float))


@pytest.mark.parametrize(
    ("content", "message", "values"),
    [
        ("date,y\n1959Q1,1\n1959Q3,3\n", "skips 1 period.*1959Q2", [[1], [NAN], [3]]),
        ("date,y\n1959Q2,2\n1959Q1,1\n1959Q3,3\n", "out of order", [[1], [2], [3]]),
        ("date,y\n,percent\n1959Q1,1\n", "names from row 1, not from row 2", [[1]]),
        ("date,y\n,-\n1959Q1,1\n", "names from row 1, not from row 2", [[1]]),
        ("date,y,note\n1959Q1,1,rev. 2\n", r"left out column 3 \('note'\)", [[1]]),
        ("y,c\n1,2\n,\n3,4\n", r"1 empty row \(3\)", [[1, 2], [3, 4]]),
        ("y,c\n1,2\n3\n", "too few cells in row 3", [[1, 2], [3, NAN]]),
        ("y\n1\n-999\n", "row 3.*-999 was read as a number", [[1], [-999]]),
        ("my own data\n1 2\n3 4\n", "read as a title", [[1, 2], [3, 4]]),
        ("0,1\n1.5,2.5\n", "numbers the columns", [[1.5, 2.5]]),
        (",0,1\n0,1.5,2.5\n", "numbers the columns", [[1.5, 2.5]]),
        ("ВВП\n1.5\n".encode("cp1251"), "save the file as UTF-8", [[1.5]]),
    ],
)
def test_notices(read, content, message, values):
    with pytest.warns(JaxreWarning, match=message) as caught:
        np.testing.assert_array_equal(read(content), values)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("T\n\n" + CLEAN.replace("0.5", "abc"), r"row 5, column 3 \('Pi'\): 'abc' is not a number"),
        (CLEAN.replace("1.5,-0.25", "a,b"), r"row 2, column 2 \('y'\): 'a' is not a number"),
        ("y,c\nx,1\n2,3\n", r"row 2, column 1 \('y'\): 'x'"),
        ("y,c\n2,3\nx,1\n", r"row 3, column 1 \('y'\): 'x'"),
        ("y,c\n2,3\nx,z\n", "row 3.*'x'"),
        ("y c r\n1 2 3\nx 4\n", "row 3 has 2 cells"),
        ("y\n2\noops\n", "row 3.*'oops'"),
        ("y,c\n1,2\n#REF!,3\n4,5\n", "row 3.*'#REF!'"),
        (CLEAN.replace("1960Q1", "1959Q3"), r"row 4, column 1 \('date'\).*repeats.*row 2"),
        (CLEAN + "Total,1,2\n", "row 5.*'Total' is not a date"),
        (CLEAN.replace("1959Q4", ""), "row 3.*empty cell is not a date"),
        (CLEAN.replace("0.5", "5%"), "percent or a fraction"),
        (CLEAN.replace("0.5", "1e999"), "infinite"),
        (CLEAN.replace("0.5", '"0,5"'), "row 3.*does not fit the decimal mark"),
        (CLEAN.replace("0.5", "0,5"), "row 3 has 4 cells, but row 1 has 3"),
        (CLEAN.replace(".", ","), "Decimal commas need semicolons"),
        (CLEAN.replace("1.5", '"1.5'), "row 2: a quotation mark is not closed"),
        (CLEAN.replace("Pi", "y"), "two columns named 'y'"),
        ("y;c\n1,234;5\n", "row 2.*may be 1234 or 1.234.*decimal="),
        ("y;c\n1.234;5\n", "may be 1.234 or 1234"),
        ("y\n1,5\n2,25\n", "row 2: '1,5' may be one number or two"),
        ("y c\n1 2\n3\n4 5\n", "row 3 has 1 cell.*Write NaN"),
        ("date,y,date,c\n1959Q1,1,1960Q1,2\n", "Keep one column of dates"),
        ("date\n1959Q1\n1959Q2\n", "no column of numbers"),
        ("date,y\n", "no rows of numbers"),
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("<!DOCTYPE html><p>1</p>", "HTML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (codecs.BOM_UTF16_LE + b"y\0\n", "damaged"),
    ],
)
def test_errors(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_bad_arguments(read, tmp_path, monkeypatch):
    with pytest.raises(DataError, match="no file"):
        read_data(tmp_path / "absent.csv")
    with pytest.raises(ModelError, match="is a folder"):
        opening.read_text(tmp_path, error=ModelError)
    with pytest.raises(DataError, match="not DataFrame"):
        read_data(EXPECTED)
    with pytest.raises(DataError, match="decimal must be"):
        read(CLEAN, decimal=";")
    with pytest.raises(DataError, match="not an Excel workbook"):
        read(CLEAN, sheet=0)
    monkeypatch.setattr(opening, "MAX_BYTES", 10)
    with pytest.raises(DataError, match="larger than the limit"):
        read(CLEAN)


@QUICK
@given(
    values=st.lists(
        st.lists(st.floats(-90, 1e12) | st.just(NAN), min_size=2, max_size=2),
        min_size=2,
        max_size=8,
    ),
    start=st.sampled_from(["1959Q2", "1999-11", "1870"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    step=st.sampled_from([1, -1]),
)
def test_what_pandas_writes_comes_back_exactly(read, values, start, marks, encoding, step):
    index = pd.period_range(pd.Period(start), periods=len(values), name="date")
    frame = pd.DataFrame(values, index=index, columns=["y", "Löhne"])
    content = frame[::step].to_csv(sep=marks[0], decimal=marks[1], na_rep="NA")
    assert_frame_equal(read(content.encode(encoding)), frame, check_exact=True)


PIECES = [*',;\t \n\n\n"#.-:', "1", "0", "2.5", "1959", "Q1", "1959Q2", "01/02/", "date", "y", "NA"]


@pytest.mark.filterwarnings("ignore::jaxre.errors.JaxreWarning")
@settings(QUICK, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join))
def test_any_text_gives_floats_or_a_data_error(read, content):
    try:
        frame = read(content)
    except DataError:
        return
    assert frame.size
    assert (frame.dtypes == np.float64).all()


@pytest.mark.parametrize("name", ["ireland_2003.csv", "smets_wouters_2007.csv"])
def test_published_data(data_set, name):
    expected = pd.read_csv(data_set(name), index_col=0, dtype=str).map(float)
    expected.index = pd.PeriodIndex(expected.index, freq="Q")
    assert_frame_equal(read_data(data_set(name)), expected, check_exact=True)
