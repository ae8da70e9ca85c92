"""Tables as statistical offices deliver them. The numbers are made up."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import jaxre
from jaxre import DataError, JaxreWarning, read_data
from jaxre.data import opening

pytestmark = pytest.mark.filterwarnings("ignore::jaxre.JaxreWarning")

TABLES = Path(__file__).parents[1] / "cases" / "tables"
RISING = np.arange(100.5, 108)
NAN = np.nan


def table(start, **series):
    length = len(next(iter(series.values())))
    index = pd.period_range(pd.Period(start), periods=length, name="date")
    return pd.DataFrame(series, index=index, dtype=float)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "download.csv"

    def read(text, **options):
        path.write_text(text)
        return read_data(path, **options)

    return read


@pytest.mark.parametrize(
    ("name", "start", "series"),
    [
        ("bundesbank.csv", "2019Q1", {"BBK01.X": RISING}),
        ("ecb_portal.csv", "2019Q1", {"GDP (MNA.Q.Y.I9)": RISING}),
        ("eurostat.tsv", "2019Q1", {"DE": RISING, "FR": RISING}),
        ("eurostat_sdmx.csv", "2019Q1", {"OBS_VALUE": RISING}),
        ("eurostat_two.csv", "2019Q1", {"DE": RISING, "FR": RISING}),
        ("fredmd.csv", "2019-01", {"RPI": RISING, "FEDFUNDS": np.arange(8) / 4}),
        ("haver.csv", "2019Q1", {"GDPH@USECON": RISING, "FFED@USECON": [1.5] * 8}),
        ("oecd.csv", "2019Q1", {"Value": RISING}),
    ],
)
def test_downloads(name, start, series):
    assert_frame_equal(read_data(TABLES / name), table(start, **series), check_exact=True)


def test_two_frequencies_need_a_choice():
    with pytest.raises(DataError, match=r"annual and quarterly.*frequency='quarterly'"):
        read_data(TABLES / "ons.csv")
    assert_frame_equal(read_data(TABLES / "ons.csv", frequency="Q"), table("2019Q1", ABMI=RISING))
    annual = read_data(TABLES / "ons.csv", frequency="annual")
    assert_frame_equal(annual, table("2019", ABMI=[400.5, 420.5]))
    with pytest.raises(DataError, match="no monthly rows"):
        read_data(TABLES / "ons.csv", frequency="monthly")


def test_transformation_codes_are_kept_and_not_applied(data_set):
    with pytest.warns(JaxreWarning, match="codes were not applied"):
        frame = read_data(data_set("fred_qd.csv"))
    expected = pd.read_csv(data_set("fred_qd.csv"), index_col=0)
    np.testing.assert_allclose(frame, expected[1:], rtol=1e-15)
    assert (str(frame.index[0]), str(frame.index[-1])) == ("1959Q1", "2025Q4")
    assert frame.attrs["notes"]["transform"]["GDPCTPI"] == "6"


ONS = """"Title","Gross Domestic Product: chained","CPI ANNUAL RATE 00"
"CDID","ABMI","D7G7"
"Source dataset ID","QNA","MM23"
"PreUnit","£",""
"Unit","m","%"
"Release date","15-02-2024","14-02-2024"
"Next release","28 March 2024","20 March 2024"
"Important notes",
"2018","1.5","2.5"
"2019","3.5","4.5"
"2019 Q1","1","2"
"2019 Q2","3","4"
"2019 JAN","","5"
"2019 FEB","","6"
"2019 MAR","","7"
"""
BIS = """STRUCTURE,STRUCTURE_ID,ACTION,FREQ:Frequency,REF_AREA:Reference area,VALUE:Value,\
UNIT_MEASURE:Unit of measure,TIME_PERIOD:Time period or range,OBS_VALUE:Observation Value,\
UNIT_MULT:Unit Multiplier,OBS_STATUS:Observation Status,OBS_PRE_BREAK:Pre-Break Observation
dataflow,BIS:WS_SPP(1.0): Prices,I,,US: United States,N: Nominal,"628: Index",,,0: Units,,
""" + "".join(
    f"dataflow,BIS:WS_SPP(1.0): Prices,I,Q: Quarterly,{area},N: Nominal,{unit},2020-Q{q},{q + k},"
    f",{'B: Break,9' if q == 2 else 'A: Normal value,'}\n"
    for k, area, unit in (
        (0.5, "US: United States", '"628: Index, 2010 = 100"'),
        (1.5, "US: United States", '"771: Changes, in per cent"'),
        (2.5, "5R: Advanced economies", '"628: Index, 2010 = 100"'),
    )
    for q in (1, 2)
)
PORTAL = """Time Series Search Export
Downloaded at,2024-03-01

DATAFLOW_ID:Dataflow ID,KEY:Timeseries Key,FREQ:Frequency,Unit,TIME_PERIOD:Period,OBS_VALUE:Value
"BIS,WS_X,1.0",M.US,M:Monthly,Per cent,2019-01-31,1
"BIS,WS_X,1.0",M.US,M:Monthly,Per cent,2019-02-28,2
"BIS,WS_X,1.0",D.US,D:Daily,Per cent,2019-01-01,7
"BIS,WS_X,1.0",D.US,D:Daily,Per cent,2019-01-02,8
"BIS,WS_X,1.0",Q.US,Q:Quarterly,Per cent,2019-03-31,3
"BIS,WS_X,1.0",Q.US,Q:Quarterly,Per cent,2019-06-30,4
"""
OECD = """"LOCATION","Country","SUBJECT","TIME","Period","PowerCode Code","Value","Flags"
"USA","United States","GDP","2019-Q2","Q2-2019","6",2.5,"Estimated value"
"USA","United States","GDP","2019-Q1","Q1-2019","6",1.5,
"JPN","Japan","GDP","2019-Q1","Q1-2019","9",3.5,
"JPN","Japan","GDP","2019-Q2","Q2-2019","9",,
"""
BUNDESBANK = """"",BBK01.A,BBK01.A_FLAGS,BBK01.B,BBK01.B_FLAGS
"",Money market rates / Overnight,,Yields / Ten years,
unit,% p.a.,,% p.a.,
unit multiplier,one,,one,
last update,2024-03-01 10:00:00,,2024-03-02 11:00:00,
2019-11,.,No value available,2.5,
2019-12,1.5,,3.5,Provisional value
"",Comment on 2019-12: new method,,Comment: none,
"""
WIDE = """FREQ,Frequency,AREA,Area,2019,2019-Q1,2019-Q2,2020
A,Annual,US,United States,9,,,10
Q,Quarterly,US,United States,,1,2,
Q,Quarterly,JP,Japan,,3,4,
"""
LAYOUTS = {
    "three frequencies": (ONS, {"frequency": "M"}, table("2019-01", D7G7=[5, 6, 7])),
    "many notes": (ONS, {"frequency": "Q"}, table("2019Q1", ABMI=[1, 3], D7G7=[2, 4])),
    "codes with labels": (
        BIS,
        {},
        table("2020Q1", **{"US.628": [1.5, 2.5], "US.771": [2.5, 3.5], "5R.628": [3.5, 4.5]}),
    ),
    "frequency by spacing": (PORTAL, {"frequency": "Q"}, table("2019Q1", **{"Q.US": [3, 4]})),
    "numbers that describe": (OECD, {}, table("2019Q1", USA=[1.5, 2.5], JPN=[3.5, NAN])),
    "chosen names": (
        OECD,
        {"by": "Country"},
        table("2019Q1", **{"United States": [1.5, 2.5], "Japan": [3.5, NAN]}),
    ),
    "flags and comments": (
        BUNDESBANK,
        {},
        table("2019-11", **{"BBK01.A": [NAN, 1.5], "BBK01.B": [2.5, 3.5]}),
    ),
    "across, two frequencies": (WIDE, {"frequency": "Q"}, table("2019Q1", US=[1, 2], JP=[3, 4])),
    "across, years": (
        "unit,geo\\time\t2020 \t2019 \nPC,DE\t: c\t1.5 bp\nPC,FR\t2 \t: \n",
        {},
        table("2019", DE=[1.5, NAN], FR=[NAN, 2]),
    ),
    "across, one series": ("name,1959Q1,1959Q2\ny,1,2\n", {}, table("1959Q1", y=[1, 2])),
    "across, flags between": (
        "GDP\n\nTIME,2019-Q1,,2019-Q2,\nGEO (Labels),,,,\nSpain,1,p,2,\nItaly,3,,:,\n"
        "Special value\n:,not available\n",
        {},
        table("2019Q1", Spain=[1, 2], Italy=[3, NAN]),
    ),
    "series with no date in common": (
        "geo,TIME_PERIOD,OBS_VALUE\nDE,2019,1\nDE,2020,2\nFR,2021,3\n",
        {},
        table("2019", DE=[1, 2, NAN], FR=[NAN, NAN, 3]),
    ),
    "panel": (
        "country,year,y,c\nDE,2019,1,2\nDE,2020,3,4\nFR,2019,5,6\nFR,2020,7,8\n",
        {},
        table("2019", **{"DE.y": [1, 3], "FR.y": [5, 7], "DE.c": [2, 4], "FR.c": [6, 8]}),
    ),
    "numbered series": (
        "id,date,y\n1,2019Q1,1\n1,2019Q2,2\n2,2019Q1,3\n2,2019Q2,4\n",
        {"by": "id"},
        table("2019Q1", **{"1": [1, 2], "2": [3, 4]}),
    ),
    "chosen dates": (
        "period,published,y\n2019Q1,2019-05-15,1\n2019Q2,2019-08-14,2\n",
        {"dates": "period"},
        table("2019Q1", y=[1, 2]),
    ),
    "the date of the download": (
        "realtime_start,date,value\n2024-03-01,2019-01-01,1\n2024-03-01,2019-04-01,2\n",
        {},
        table("2019Q1", value=[1, 2]),
    ),
    "dates as numbers": (
        "201901 201903,CPI@X\n.DESC,Prices\n.T1,194701\n.MAG,0\n201901,1\n201902,2\n201903,3\n",
        {},
        table("2019-01", **{"CPI@X": [1, 2, 3]}),
    ),
    "quarters or months": (
        "t,y\n1959:01,1\n1959:02,2\n",
        {"frequency": "M"},
        table("1959-01", y=[1, 2]),
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(read, name):
    text, options, expected = LAYOUTS[name]
    assert_frame_equal(read(text, **options), expected, check_exact=True)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PORTAL, {}, "quarterly, monthly and other rows.*frequency="),
        (WIDE, {}, "annual and quarterly rows"),
        (LAYOUTS["chosen dates"][0], {}, "row 2.*another period.*dates="),
        (LAYOUTS["numbered series"][0], {}, "row 4.*repeats.*by="),
        (OECD, {"by": "SUBJECT"}, "repeats the date of row 3 for the series 'GDP'"),
        (OECD, {"by": "Cuntry"}, "Did you mean 'Country'"),
        (OECD, {"frequency": "weekly"}, "frequency must be"),
        ("y,c\n1,2\n3,4\n", {"frequency": "Q"}, "no column of dates"),
        ("name,1959Q1,1959Q2\ny,1,2\ny,3,4\n", {}, "rows 2 and 3 are both named 'y'"),
        ("name,1959Q1,1959Q2\ny,1,x\n", {}, "row 2.*'x' is not a number"),
        ("date,y\n1959Qx,1\n1959Q2,2\n1959Q3,3\n", {}, "row 2.*not a date"),
        ("date,y\n1959Q1,5 m\n1959Q2,2\n", {}, "'5 m' is not a number"),
    ],
)
def test_what_is_ambiguous_is_refused(read, text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_a_models_observables_name_the_series(read):
    model = jaxre.Model(lambda v, e, p: [v.y == e.u], variables="y", shocks="u", observables="y")
    text = "code,name,date,value\nA,y,2019,1\nA,y,2020,2\nB,c,2019,3\nB,c,2020,4\n"
    assert_frame_equal(read(text, model=model), table("2019", y=[1, 2]))


@given(
    values=st.lists(st.lists(st.floats(-90, 1e9), min_size=3, max_size=3), min_size=3, max_size=9),
    start=st.sampled_from(["1959Q2", "1999-11", "1870"]),
    separator=st.sampled_from(",;\t"),
    order=st.permutations(["unit", "series", "date", "value"]),
    seed=st.integers(0, 99),
)
def test_long_and_transposed_tables_come_back_exactly(read, values, start, separator, order, seed):
    frame = table(start, **dict(zip("abc", np.transpose(values), strict=True)))
    long = frame.melt(var_name="series", ignore_index=False).reset_index().assign(unit="per cent")
    text = long.sample(frac=1, random_state=seed)[order].to_csv(sep=separator, index=False)
    assert_frame_equal(read(text, decimal=".")[[*"abc"]], frame, check_exact=True)
    assert_frame_equal(read(frame.T.to_csv(sep=separator), decimal="."), frame, check_exact=True)


@pytest.mark.parametrize("start", ["2019Q1", "2019-01", "2019"])
def test_stata_parquet_and_packed_files(tmp_path, start):
    frame = table(start, y=[1.1, NAN, 3.3], c=[4, 5, 6])
    stamped = frame.to_timestamp()
    unit = {"Q": "tq", "M": "tm", "Y": "ty"}[frame.index.freqstr[0]]
    stamped.to_stata(tmp_path / "old.dta", convert_dates={"date": unit})
    stamped.reset_index().to_stata(tmp_path / "new.dta", version=118)
    stamped.to_stata(tmp_path / "packed.dta.gz")
    frame.to_parquet(tmp_path / "periods.parquet")
    stamped.melt(ignore_index=False).reset_index().to_parquet(tmp_path / "long.parquet")
    frame.to_csv(tmp_path / "text.csv.gz")
    frame.to_csv(tmp_path / "text.zip")
    for path in tmp_path.iterdir():
        assert_frame_equal(read_data(path), frame, check_exact=True, obj=path.name)


def test_the_limit_is_on_the_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "MAX_BYTES", 20_000)
    zeros = pd.DataFrame({"y": np.zeros(50_000)})
    zeros.to_csv(tmp_path / "a.csv.gz", index=False)
    zeros.to_csv(tmp_path / "a.zip", index=False)
    zeros.to_parquet(tmp_path / "a.parquet")
    for path in tmp_path.iterdir():
        with pytest.raises(DataError, match="once unpacked, is larger"):
            read_data(path)


def test_damaged_and_ambiguous_archives(tmp_path):
    (tmp_path / "cut.csv.gz").write_bytes(gzip.compress(b"y\n1\n2\n" * 50)[:-12])
    with pytest.raises(DataError, match="cannot be unpacked"):
        read_data(tmp_path / "cut.csv.gz")
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", "y\n1\n")
        archive.writestr("b.csv", "y\n2\n")
    with pytest.raises(DataError, match=r"holds a\.csv and b\.csv"):
        read_data(tmp_path / "two.zip")
