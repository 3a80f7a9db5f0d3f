import copy
import dataclasses

import numpy as np
import pandas as pd
import pytest
from helpers import histories
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import zoo

PLAIN = "ch,freq,sex,mass\n0110,3,é,1.5\n1.01,-2,m,20.25\n"
TELEMETRY = "day,inside,exits,entries,losses\n"
COHORTS = "year,abundance,abundance_se,residency,residency_se\n"
shared_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        PLAIN.encode("cp1252"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", ", "),
        PLAIN.replace("\n", ",,\n,,,,,\n"),
        "Capture history of the birds, 2020\n\n" + PLAIN,
        "ch;freq;sex;mass\n0110;3;é;1,5\n1.01;-2;m;20,25\n",
        '"","History","Count","sex","mass"\n"1","0110",3,"é",1.5\n"2","1.01",-2,"m",20.25\n',
        "y1,y2,y3,y4,freq,sex,mass\n0,1,1,0,3,é,1.5\n1,.,0,1,-2,m,20.25\n",
    ],
)
def test_one_table_in_many_spellings(read_text, text):
    data = read_text(text)
    assert data.to_frame().to_numpy().tolist() == [["0110", 3, "é", 1.5], ["1.01", -2, "m", 20.25]]
    assert (data.n_animals, data.lost.tolist(), data.sampled[1].tolist()) == (
        5,
        [False, True],
        [True, False, True, True],
    )


def test_a_dataframe_with_a_column_for_each_year():
    frame = pd.DataFrame(
        {"id": ["a", "b"], 2002: [True, False], 2001: [1.0, 1.0], "mass2001": [3, 4], "mass2002": [5, 6]}
    )
    data = zoo.read(frame)
    assert data.occasions.index.tolist() == [2001, 2002]
    assert data.to_frame()[["id", "ch", "mass2002"]].to_numpy().tolist() == [["a", "11", 5], ["b", "10", 6]]


def test_inp_with_groups_covariates_and_comments(read_text):
    text = "/* two\nlines; */\n101 2 0 1.5; /* a */ 011\n -1\t3 2.5;\n1.1 0 1 0"
    data = read_text(text, "birds.inp", groups=["m", "f"], covariates=["mass"])
    expected = [["101", 2, "m", 1.5], ["011", -1, "m", 2.5], ["011", 3, "f", 2.5], ["1.1", 1, "f", 0]]
    assert data.to_frame().to_numpy().tolist() == expected
    assert data.lines.tolist() == [3, 3, 3, 5]


def test_states_tags_and_antennas():
    assert histories("A0B", "0BA").state.tolist() == [[0, 0, 1], [0, 1, 0]]
    assert histories("11 01 00 ..", tags=2).tags.tolist() == [[3, 2, 0, 0]]
    assert histories("++,-+,0,--").tags.tolist() == [[3, 2, 0, 0]]
    assert histories("2010", tags="count").tags.tolist() == [[3, 0, 1, 0]]
    heard = histories("10 01 11", antenna=True)
    assert (heard.caught.tolist(), heard.heard.tolist()) == ([[True, False, True]], [[False, True, True]])


@pytest.mark.parametrize(
    "text",
    [
        "batch,1,2,3\n1,20,6,0\n2,,15,4\nunmarked,22,15,9\n",
        "Batch,1,2,3\nUnmarked,22,15,9\n1,20,6,0\n2,0,15,4\n",
        "batch,occasion,count\n1,1,20\n2,3,4\n1,2,6\n2,2,15\nunmarked,1,22\nunmarked,2,15\nunmarked,3,9\n",
    ],
)
def test_batches(read_text, text):
    data = read_text(text)
    assert (data.releases.tolist(), data.recaptures.tolist()) == ([20, 15], [[0, 6, 0], [0, 0, 4]])
    assert data.catch.tolist() == [22, 21, 13]


def test_occasion_covariates_from_a_file(read_text, tmp_path):
    (tmp_path / "years.csv").write_text("year;flood\n2001;0,5\n2002;1\n2003;\n")
    data = read_text("ch\n101\n", occasions=tmp_path / "years.csv")
    assert data.occasions["flood"].dropna().to_dict() == {2001: 0.5, 2002: 1}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("ch\n0101\n011\n0110\n", {}, "data.csv, line 3: the history '011' has length 3"),
        ("ch\n1010\n110\n11\n", {}, "leading zeros"),
        ("ch\n1.01E+14\n", {}, "spreadsheet"),
        ("ch\n10?1\n", {}, r"line 2.*'\?' on occasion 3"),
        ("ch\n101\n000\n", {}, "line 3, history 000: this animal was never seen"),
        ("ch\n", {}, "no rows"),
        ("", {}, "no known header"),
        ("0,1,1\n1,0,1\n", {}, "no known header"),
        ("ch,freq\n101,1.5\n", {}, "line 2.*'1.5'.*whole number"),
        ("ch;freq\n101;1.000\n", {}, "thousands"),
        ("ch,freq\n101,\n", {}, "line 2.*empty"),
        ("ch,freq\n101,1,7\n", {}, "line 2: 3 cells"),
        ("ch,ch\n101,101\n", {}, "two columns named"),
        ("id,ch\n7,101\n7,110\n", {}, "line 3: animal 7 has a row already"),
        ("y1,y2,y3\n1,,0\n", {}, "line 2: column 'y2' is empty"),
        ("y2001,y2002,y2004\n1,1,0\n", {}, "not evenly spaced"),
        ("y2001,y2002\n1,1\n", {"occasions": [1991, 1992]}, "Make the two agree"),
        ("ch\n101\n", {"intervals": [1]}, "2 intervals"),
        ("ch\n101\n", {"occasions": [1, 2]}, "3 occasions"),
        ("ch\n101\n", {"groups": ["a"]}, "leave out `groups`"),
        ("id,ch\nK7,111011\n", {"tags": 2}, "line 2, animal K7.*occasion 3.*lost tag can't return"),
        ("ch\n1001\n", {"tags": 2}, "lost tag can't return"),
        ("ch\n212\n", {"tags": "count"}, "lost tag can't return"),
        ("101 1 0;\n", {}, r"groups=\['group1', 'group2'\]"),
        ("101 1;\n110 1\n011 2;\n100 1;", {}, "line 2.*missing count or semicolon"),
        ("101 1;\n/* open\n110 1;", {}, "line 2.*no partner"),
        ("/* ducks */ recovery matrix group=1;\n1 2;", {}, "too few lines"),
        ("batch,1,2,3\n1,20,21,3\n", {}, "line 2, batch 1: 21 recaptures on occasion 2.*20 released"),
        ("batch,1,2,3\n1,20,5,3\n2,,9,\n", {}, "line 3: batch 2 has no count on occasion 3"),
        ("batch,1,2\n1,20,5\nunmarked,19,3\n", {}, "is 19, and 20 were marked"),
        ("batch,1,2,total\n1,20,5,25\n", {}, "there is total"),
        ("batch,occasion,count\n1,1,20\n1,2,5\n1,2,6\n", {}, "line 4.*already"),
        ("batch,occasion,count\n1,1,20\n1,2,5\n1,3,2\n2,3,6\n", {}, "batch 2 has no row for its release"),
        ("day,gear,seen,tagged\n5,trap,3,4\n", {}, r"line 2, day 5: more tagged \(4\) than seen \(3\)"),
        ("day,gear,seen,tagged\n5,trap,-3,0\n", {}, "seen is -3"),
        ("day,seen,tagged\n5,3,1\n", {}, "no column `gear`"),
        (TELEMETRY + "1,10,2,0,0\n2,9,0,0,0\n", {}, "line 3, day 2: the counts don't balance"),
        (TELEMETRY + "1,10,2,0,0\n2,8,0,3,0\n", {}, "3 entries, but at most 2"),
        (TELEMETRY + "1,10,9,0,2\n", {}, "more than the 10 inside"),
        (TELEMETRY + "1,10,0,0,0\n3,10,0,0,0\n", {}, "every day"),
        (COHORTS + "2001,500,50,40,3\n", {}, "year 2001: residency is 40.*not a percentage"),
        (COHORTS + "2001,500,,0.4,0.1\n", {}, "both be given"),
        (COHORTS + "2001,500,50,0.4,0.1\n2001,500,50,0.4,0.1\n", {}, "one row a year"),
    ],
)
def test_bad_data_name_the_cause(read_text, text, options, message):
    with pytest.raises(zoo.DataError, match=message):
        read_text(text, **options)


def test_data_cannot_be_changed():
    data = zoo.simulate("cjs", phi=0.8, p=0.5, releases=1, occasions=3, covariates=pd.DataFrame({"x": [1, 2]}), seed=1)
    with pytest.raises(ValueError, match="read-only"):
        data.caught[0, 0] = False
    with pytest.raises(dataclasses.FrozenInstanceError):
        data.counts = None
    table = data.covariates
    table.loc[0, "x"] = 9
    assert copy.deepcopy(data).covariates["x"].tolist() == [1, 2]


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    labels = ["=1+1", "+x", "-y", "@z"]
    histories("10", "11", "01", "10", freq=[1, -1, 1, 1], covariates={"=site": labels}).to_csv(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[:3] == ["ch,freq,'=site", "10,1,'=1+1", "11,-1,'+x"]
    assert zoo.read(tmp_path / "out.csv").covariates["=site"].tolist() == labels


@shared_file
@given(st.lists(st.tuples(st.text("01.AB", min_size=4, max_size=4), st.integers(-9, 9).filter(bool)), min_size=1))
def test_csv_and_inp_give_back_what_was_written(read_text, records):
    records = [[text + "A", count] for text, count in records]
    table = read_text("ch,freq\n" + "".join(f"{text},{count}\n" for text, count in records))
    inp = read_text("".join(f"{text} {count};\n" for text, count in records), "data.inp")
    assert table.to_frame().to_numpy().tolist() == inp.to_frame().to_numpy().tolist() == records
    assert table.m_array().drop(columns="released").sum(axis=1).tolist() == table.m_array()["released"].tolist()


@settings(parent=shared_file, max_examples=200)
@given(
    st.sampled_from(["", "ch,freq\n", "batch,1,2\n", "batch,occasion,count\n", "y1,y2\n", TELEMETRY, COHORTS, "11 1;"]),
    st.lists(st.sampled_from([*'01,,,\n\n ;.-"\tA²', "10", "/*", "*/", "1e400", "unmarked"]), max_size=14).map("".join),
)
def test_any_text_gives_data_or_a_message(read_text, header, body):
    try:
        assert len(read_text(header + body).to_frame())
    except zoo.DataError as error:
        assert "data.csv" in str(error)


def test_the_dippers_m_array(dipper):
    assert dipper.m_array().loc[1981].tolist() == [22, 11, 2, 0, 0, 0, 0, 9]
    assert np.bincount(dipper.covariates["group"].cat.codes, dipper.counts).tolist() == [141, 153]
