"""Excel workbooks, .mat files and .m data files."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy.io import savemat

from jaxre.data.read import read_data
from jaxre.errors import DataError, JaxreWarning

NAN = np.nan
EXPECTED = pd.DataFrame(
    {"y": [1.234, NAN, 3], "c": [4, 5, 6.5]},
    index=pd.period_range("1959Q3", periods=3, freq="Q", name="date"),
)
ROWS = [
    ["US data"],
    [],
    [None, "DATE", " y", "c"],
    [None, datetime.datetime(1959, 7, 1), 1.234, 4],
    [None, datetime.datetime(1959, 10, 1), "#N/A", 5],
    [None, datetime.datetime(1960, 1, 1), 3, "6,5"],
]


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


def test_xlsx_passes_over_a_sheet_of_notes(tmp_path):
    path = workbook(tmp_path, README=[["About"], ["Series", "y"]], Data=ROWS)
    assert_frame_equal(read_data(path), EXPECTED)


def test_xls(tmp_path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    page = book.add_sheet("Data")
    for i, row in enumerate(ROWS):
        for j, cell in enumerate(row):
            page.write(i, j, cell, xlwt.easyxf(num_format_str="M/D/YY" if j == 1 else "0.0"))
    book.save(tmp_path / "data.xls")
    assert_frame_equal(read_data(tmp_path / "data.xls"), EXPECTED)


def test_choosing_a_sheet(tmp_path):
    path = workbook(tmp_path, US=ROWS, Euro=[["r"], [1], [2]])
    with pytest.warns(JaxreWarning, match="'US' and 'Euro'.*sheet="):
        assert_frame_equal(read_data(path), EXPECTED)
    for sheet in ("euro", 1):
        assert read_data(path, sheet=sheet)["r"].tolist() == [1, 2]
    with pytest.raises(DataError, match="Did you mean 'Euro'"):
        read_data(path, sheet="Eur")
    with pytest.raises(DataError, match="no sheet 2"):
        read_data(path, sheet=2)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("x", "'x' is not a number"), (True, "'True'"), ("=A2*2", "never been calculated")],
)
def test_bad_cell_in_a_sheet(tmp_path, cell, message):
    path = workbook(tmp_path, US=[["y", "c"], [1, 2], [3, cell], [5, 6]])
    with pytest.raises(DataError, match=f"sheet 'US', row 3, column B.*{message}"):
        read_data(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.xlsx", b"PK\x03\x04 cut short", "cannot be opened"),
        ("a.xls", b"\xd0\xcf\x11\xe0 cut short", "cannot be opened"),
        ("a.mat", b"MATLAB 7.3 MAT-file", "HDF5.*-v7"),
        ("a.mat", b"# Created by Octave\n", "not in MATLAB's format.*-v7"),
        ("a.dta", b"<stata_dta>", "damaged"),
    ],
)
def test_unreadable_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DataError, match=message):
        read_data(tmp_path / name)


SERIES = {"y": np.array([[1.234], [NAN], [3]]), "c": np.array([4, 5, 6.5])}


@pytest.mark.parametrize(
    "variables",
    [
        {**SERIES, "INIT__": "1959Q3", "FREQ__": 4, "hessian": np.eye(3)},
        {**SERIES, "timeline": [1959.5, 1959.75, 1960]},
        {**SERIES, "dates": np.array(["1959Q3", "1959Q4", "1960Q1"], dtype=object)},
        {"data": {**SERIES, "dates": ["1959Q3", "1959Q4", "1960Q1"]}},
    ],
)
def test_mat(tmp_path, variables):
    savemat(tmp_path / "data.mat", variables)
    assert_frame_equal(read_data(tmp_path / "data.mat"), EXPECTED)


def test_mat_vectors_of_different_lengths(tmp_path):
    path = tmp_path / "data.mat"
    savemat(path, {**SERIES, "theta": [1, 2]})
    with pytest.warns(JaxreWarning, match=r"left out: theta \(2\)"):
        assert_frame_equal(read_data(path), EXPECTED.reset_index(drop=True))
    savemat(path, {"y": [1, 2, 3], "c": [1, 2]})
    with pytest.raises(DataError, match=r"y \(3\) and c \(2\)"):
        read_data(path)


@pytest.fixture(scope="module")
def read_m(tmp_path_factory):
    path = tmp_path_factory.mktemp("m") / "data.m"

    def read(code):
        path.write_text(code, encoding="utf-8")
        return read_data(path)

    return read


def test_m_file(read_m):
    code = """% Jo's data [1959
    clear all; close all
    %{
    y = 1;
    %}
    INIT__ = '1959Q3';
    NAMES__ = {'y'; 'c'};
    y = [
      1.234  % first ]
      NaN
      3 ];
    c = [4, 5 ... and so on
         % revised
         6.5]';
    """
    assert_frame_equal(read_m(code), EXPECTED)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("d(:,2)", [10, 20, 40]),
        ("d(2:end,1)", [2, 4]),
        ("d(end:-1:1, end)", [40, 20, 10]),
        ("d(end-1:end)", [20, 40]),
        ("d(1,:)'", [1, 10]),
        ("d([1 3],1)", [1, 4]),
        ("100*diff(log(d(:,1)))", [100 * np.log(2)] * 2),
        ("d(:,2)./d(:,1) - 2*3/4", [8.5] * 3),
        ("-d(:,1).^2", [-1, -4, -16]),
        ("2.^-d(:,1)", [1 / 2, 1 / 4, 1 / 16]),
        ("2^3^2 + [0 -1]", [64, 63]),
        ("d(:,1) - mean(d(:,1))", [-4 / 3, -1 / 3, 5 / 3]),
        ("demean(sqrt([1 9]))", [-1, 1]),
        ("reshape(d, 2, 3); y = y(1,:)", [1, 4, 20]),
    ],
)
def test_m_expressions(read_m, expression, expected):
    frame = read_m(f"d = [1 10; 2 20\n4 40];\ny = {expression};")
    assert list(frame) == ["y"]
    np.testing.assert_allclose(frame["y"], expected, rtol=1e-14)


def test_m_matrix_alone(read_m):
    assert_frame_equal(read_m("d = [1 2; 3 4]"), pd.DataFrame({0: [1.0, 3], 1: [2.0, 4]}))


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("load gpr.dat", "line 3: the statement that begins 'load'"),
        ("y(2) = 1", "line 3: the statement that begins 'y'"),
        ("c = hpfilter(y)", "line 3: 'hpfilter' is not a variable"),
        ("c = [1\n2\nx]", "line 5: 'x' in a matrix"),
        ("c = [1 - 2]", "'-' in a matrix"),
        ("c = [1 2\n3]", "line 4: this row has 1 values, not 2"),
        ("c = [1\n2", "line 3.*not closed"),
        ("c = y(0)", "index 0"),
        ("c = y*y", r"write '\.\*'"),
        ("c = y + y'", "2x1 and 1x2"),
        ("c = log(-y)", "infinite or complex"),
        ("c = y/0", "infinite or complex"),
        ("c = 1:1e12", "too long"),
        ("c = y y", "'y' is not expected"),
        pytest.param("c = " + "(" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_m_refusals(read_m, code, message):
    with pytest.raises(DataError, match=rf"data\.m, .*{message}"):
        read_m("y = [1\n2];\n" + code)


PIECES = [*"()[]:,;'+-*/^ \n", "y", "y(", "end", "1", "0", "2.5", "[]", "log(", "mean(", "..."]


@pytest.mark.filterwarnings("ignore::jaxre.errors.JaxreWarning")
@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
def test_any_m_code_gives_floats_or_a_data_error(read_m, code):
    try:
        frame = read_m("y = [1; 2; 3];\nc = " + code)
    except DataError:
        return
    assert (frame.dtypes == np.float64).all()
