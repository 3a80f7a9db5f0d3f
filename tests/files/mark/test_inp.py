import numpy as np
import pandas as pd
import pytest
from helpers import histories
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import zoo

shared_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
RUN_FILE = """ proc title Voles, 3 visits ;
 proc chmatrix occasions= 3 groups= 2 etype= Multistrata strata=2 icovar = 1 ICMeans NoHist
 hist= 2 ;
 time interval 1 0.5 ;
 strata= W E ;
 icovariates mass ;
glabel(1)=sexF;
glabel(2)=sexM;
W0E 2 0 31.5;
0EE
  -1 4 28;
proc estimate link=Logit NOLOOP varest=2ndPart  ;
model={ S(~1)p(~1)Psi(~1) };
group=1 S rows=2 cols=2 Triang ;
1 1 ;
  1 ;
proc stop;
"""


def test_a_run_file_names_its_own_columns(read_text):
    data = read_text(RUN_FILE, "mark001.inp")
    expected = [["W0E", 2, "sexF", 31.5], ["0EE", -1, "sexF", 28], ["0EE", 4, "sexM", 28]]
    assert data.to_frame().to_numpy().tolist() == expected
    assert (data.states, data.intervals.tolist(), data.lines.tolist()) == (("W", "E"), [1, 0.5], [9, 10, 10])
    assert read_text(RUN_FILE, groups=["f", "m"]).covariates["group"].tolist() == ["f", "f", "m"]


@pytest.mark.parametrize(
    "text",
    [
        "A.B 2 ;0BB\t-1;",
        "A.B /* between; the words */ 2;;\n\n0BB -1 /* last, with no semicolon */",
        "/**/A.B\n2\n;\n/* 11 1; */0BB -1.0;\x1a",
        "A.B\xa0+2;\n0BB \u22121;\n000 0;",
        "ch\tfreq\nA.B\t2\n0BB\t-1\n",
    ],
)
def test_spellings(read_text, text):
    assert read_text(text, "data.inp").to_frame().to_numpy().tolist() == [["A.B", 2], ["0BB", -1]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("101 1 0 2.5;", {}, r"zoo.read\('a.inp', groups=\['group1', 'group2'\], covariates=\['x1'\]\)"),
        ("101 1 2.5;", {}, r"zoo.read\('a.inp', covariates=\['x1'\]\)"),
        ("101 1 0;", {"groups": ["a", "b", "c"]}, "2 number.*3 count"),
        ("101 1;\n110 0.5;", {}, "line 2.*'0.5'. Fractional counts"),
        ("101 1;\n110 x;", {}, "line 2.*'x'"),
        ("101 0;", {}, "every count is 0"),
        ("101 1\n110 2\n", {}, "no semicolons"),
        ("/* a 101 1;\n/* b */ 110 1;", {}, "line 1.*runs over records"),
        ("101 1;\nRecovery Matrix Group=1;\n7 4;\n8;\n90 80;", {}, "line 2: this is a recovery matrix, among"),
        ("/* ducks */\nmarked unidentified group=1;\n1 9 9;", {}, "line 2: this is a block of mark-resight"),
        ("/* occasions=2 */ 1011 1;", {}, "live-dead"),
        (RUN_FILE.replace("Multistrata", "Occupancy"), {}, "line 2: etype=Occupancy is occupancy data"),
        (RUN_FILE.replace("Multistrata", "Barker"), {}, "dead recoveries"),
        (RUN_FILE.replace("occasions= 3", "occasions= 4"), {}, "declares 4 occasions"),
        (RUN_FILE.replace("W0E", "W0X"), {}, "line 9.*'X' on occasion 3.*W, E"),
        (RUN_FILE, {"groups": ["a"], "covariates": ["x", "y"]}, "declares 2 groups"),
        (RUN_FILE + RUN_FILE, {}, "more than one"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals(read_text, text, options, message):
    with pytest.raises(zoo.DataError, match=message):
        read_text(text, "a.inp", **options)


def test_writing_for_mark(tmp_path):
    covariates = {"sex": ["m", "f */ ;", "m"], "mass": [1.5, 2, 1e-7]}
    data = histories("big,0,wee", ".,wee,0", "0,0,big", freq=[2, -1, 3], covariates=covariates, intervals=[1, 0.5])
    data.to_inp(tmp_path / "out.inp")
    lines = (tmp_path / "out.inp").read_text().splitlines()
    assert lines[-3:] == ["A0B 0 2 1.5;", ".B0 -1 0 2;", "00A 0 3 0.0000001;"]
    assert {"/* Strata: A = big, B = wee */", "/* Time intervals: 1 0.5 */"} < set(lines)
    again = zoo.read(tmp_path / "out.inp")
    assert again.covariates.to_dict("list") == {"group": covariates["sex"], "mass": covariates["mass"]}
    assert (again.intervals.tolist(), again.state.tolist()) == ([1, 0.5], data.state.tolist())
    with pytest.raises(zoo.DataError, match="exists already"):
        data.to_inp(tmp_path / "out.inp")
    with pytest.raises(zoo.DataError, match="mass is missing"):
        histories("11", "10", covariates={"mass": [1, np.nan]}).to_inp(tmp_path / "b.inp")
    with pytest.raises(zoo.DataError, match="no place for tags"):
        histories("1110", tags=2).to_inp(tmp_path / "b.inp")


@shared_file
@given(
    st.lists(
        st.tuples(
            st.text("0.AB", min_size=3, max_size=3).map("A{}".format),
            st.integers(-(10**9), 10**9).filter(bool),
            st.sampled_from(["f", "m", "é*/"]),
            st.floats(-1e9, 1e9),
        ),
        min_size=1,
    )
)
def test_what_is_written_is_read_back(tmp_path, records):
    zoo.read(pd.DataFrame(records, columns=["ch", "freq", "sex", "x"])).to_inp(tmp_path / "a.inp", overwrite=True)
    assert zoo.read(tmp_path / "a.inp").to_frame().to_numpy().tolist() == list(map(list, records))


def test_the_dippers_survive_the_round_trip(dipper, tmp_path):
    dipper.to_inp(tmp_path / "dipper.inp")
    again = zoo.read(tmp_path / "dipper.inp")
    pd.testing.assert_frame_equal(again.to_frame(), dipper.to_frame())
    pd.testing.assert_frame_equal(again.m_array(), dipper.m_array())
