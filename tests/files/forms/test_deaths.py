"""The readers of dead recoveries, known fates and nests."""

import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_fuzz import CASES, damaged
from typer.testing import CliRunner

import zoo
import zoo.cli.data
from zoo.cli.app import app

PAIRS = "id,ch,freq,sex\na,101100,2,f\nb,10.001,1,m\nc,001010,-1,f\nd,000011,4,m\n"
MATRIX_INP = (
    "/* ducks */ recovery matrix group=1;\n7 4 1;\n 8 3;\n90 80;\nRecovery Matrix Group=2;\n5 0 2;\n0 6 1;\n40 30;\n"
)
MATRIX = (
    "year,age,banded,2001,2002,2003\n2001,adult,90,7,4,1\n2002,adult,80,,8,3\n"
    "2001,young,40,5,0,2\n2002,young,30,-,6,1\n"
)
COLLARS = (
    "id,start,end,fate,sex\n"
    "a,2021-01-30,2021-02-02,dead,f\nb,2021-01-31,2021-02-01,censored,m\nb,2021-02-02,2021-02-04,alive,m\n"
)
NESTS_INP = "Nest survival group=1;\n/*A*/ 1 9 9 0 1 0;\n/*B*/ 5 5 9 1 2 -2;\nNest survival group=2;\n3 6 8 1 1 1;\n"
NESTS = (
    "Nest,FirstFound,LastPresent,LastChecked,Fate,AgeFound\n"
    "A,2/5/2021,14/5/2021,14/5/2021,hatched,3\nB,4/5/2021,6/5/2021,9/5/2021,failed,1\n"
)
LOG = (
    "tag,time,how\na,2001-05-01,mark\na,2002-05-03,recapture\na,2003-11-20,dead\n"
    "b,2001-05-02,mark\nb,2002-02-01,recovery\nc,2002-05-02,mark\nc,2002-09-01,tag shed\n"
)
SPRINGS = [("2001-05-01", "2001-05-31"), ("2002-05-01", "2002-05-31")]
SAMPLES = {
    "pairs.csv": (PAIRS, {"dead": True, "intervals": [1, 2, 0.5], "occasions": [2001, 2002, 2004]}),
    "pairs.inp": ("101100 2 0 1.5;\n100001 1 3 2.5;\n", {"dead": True, "groups": "f,m", "covariates": "mass"}),
    "fates.inp": ("100011 1;\n101010 7;\n", {"fates": True}),
    "summary.inp": ("known fate group=1;\n20 2;\n18 0;\nknown fate group=2;\n9 1;\n12 3;\n", {}),
    "matrix.inp": (MATRIX_INP, {"groups": ["adult", "young"]}),
    "matrix.csv": (MATRIX, {}),
    "collars.csv": (COLLARS, {}),
    "weeks.csv": (COLLARS, {"fates": True, "period": "2 days"}),
    "nests.inp": (NESTS_INP, {"covariates": "AgeDay1"}),
    "nests.csv": (NESTS, {}),
    "log.csv": (LOG, {"dead": True, "period": "year"}),
}


def test_pairs(read_text):
    data = read_text(PAIRS, dead=True)
    assert data.caught.astype(int).tolist() == [[1, 1, 0], [1, 0, 0], [0, 1, 1], [0, 0, 1]]
    assert data.dead.astype(int).tolist() == [[0, 1, 0], [0, 0, 1], [0, 0, 0], [0, 0, 1]]
    assert (data.lost.tolist(), data.sampled[1].tolist()) == ([False, False, True, False], [True, False, True])
    assert read_text('ch\n"10,11"\n', dead=True).texts() == ["1011"]
    assert read_text("L1,D1,L2,D2\n1,0,0,1\n", dead=True, columns={"ch": ["L1", "D1", "L2", "D2"]}).texts() == ["1001"]


@pytest.mark.parametrize(
    ("etype", "schema"), [("Brownie", zoo.Recoveries), ("Both", zoo.Recoveries), ("Known", zoo.Fates)]
)
def test_a_run_file_says_what_its_pairs_are(read_text, etype, schema):
    text = f"proc title x;\nproc chmatrix occasions=2 groups=1 etype={etype};\ntime interval 1 0.5;\n1011 3;\n"
    data = read_text(text, "run.inp")
    assert (type(data), data.intervals.tolist()) == (schema, [1, 0.5])


def test_known_fates_that_are_read_as_recoveries_are_queried(read_text):
    assert "fates=True" in read_text("ch,freq\n1011,9\n1010,20\n", dead=True).notes[0]


def test_a_recovery_matrix_is_the_same_in_both_forms(read_text):
    for data, group in (
        (read_text(MATRIX_INP, "a.inp", groups=["adult", "young"]), "group"),
        (read_text(MATRIX), "age"),
    ):
        found = data.recovery_matrix(data.covariates[group] == "young")
        assert found.to_numpy().tolist() == [[40, 5, 0, 2], [30, 0, 6, 1], [0, 0, 0, 0]]
        assert data.n_animals == 240
    assert read_text(MATRIX.replace("banded", "released"), dead=True).occasions.index.tolist() == [2001, 2002, 2003]


def test_known_fates_in_sum(read_text):
    data = read_text(SAMPLES["summary.inp"][0], "a.inp")
    assert data.at_risk()[["watched", "died"]].to_numpy().tolist() == [[29, 3], [30, 3]]


def test_a_table_of_fates_is_by_day_and_joins_an_animals_spells(read_text):
    data = read_text(COLLARS)
    assert dict(zip(data.ids, data.texts(), strict=True)) == {"a": "1010110000", "b": "0010001010"}
    assert data.occasions["month"].tolist() == ["01", "01", "02", "02", "02"]
    other = "Animal ID,Capture date,Exit date,Status\nx,3,5,1\ny,1,2,collar off\n"
    assert read_text(other, fates=True, how={"collar off": "censored"}).texts() == ["00001011", "10000000"]


def test_years_of_daily_fates_are_written_and_read(read_text, tmp_path):
    read_text("start,end,fate\n2010-01-01,2019-01-01,dead\n").to_csv(tmp_path / "long.csv")
    assert zoo.read(tmp_path / "long.csv").watched.sum() == 3287


def test_a_coarse_period_gives_the_daily_rate():
    rng = np.random.default_rng(1)
    start, life, collar = rng.integers(0, 300, 3000), rng.geometric(0.004, 3000), rng.integers(30, 400, 3000)
    days = {"start": start, "end": start + np.minimum(life, collar)}
    table = pd.DataFrame({name: np.datetime64("2020-01-01") + d for name, d in days.items()}).assign(
        fate=life <= collar
    )
    daily, weekly = (zoo.read(table, period=period).at_risk().sum() for period in (None, "week"))
    assert weekly["died"] == daily["died"]
    assert 1 - weekly["died"] / weekly["watched"] == pytest.approx(
        (1 - daily["died"] / daily["watched"]) ** 7, abs=1e-4
    )


def test_nests_in_marks_form(read_text):
    data = read_text(NESTS_INP, "a.inp", covariates="AgeDay1")
    assert data.to_frame().to_numpy().tolist()[1:] == [[5, 5, 9, 1, 2, "Group 1", -2], [3, 6, 8, 1, 1, "Group 2", 1]]


def test_one_column_of_dates_settles_the_order_for_the_others(read_text):
    data = read_text(NESTS)
    assert data.to_frame().to_numpy().tolist() == [["A", 1, 13, 13, 0, 1, 3], ["B", 3, 5, 8, 1, 1, 1]]
    assert (data.age_on_day_1.tolist(), "Day 1 is 2021-05-02." in data.notes) == ([3, -1], True)


def test_seasons_are_laid_over_each_other_even_across_the_new_year(read_text):
    data = read_text(
        "FirstFound,LastPresent,LastChecked,Fate\n2019-12-20,2020-01-05,2020-01-05,0\n"
        "2020-12-10,2020-12-12,2020-12-15,1\n2021-01-02,2021-01-20,2021-01-20,0\n"
    )
    assert (data.found.tolist(), data.last_checked.tolist()) == ([11, 1, 24], [27, 6, 42])
    assert data.covariates["season"].tolist() == ["2019", "2020", "2020"]


def test_a_logs_deaths_become_recoveries(read_text):
    data = read_text(LOG, dead=True, period="year")
    assert dict(zip(data.ids, data.texts(), strict=True)) == {"a": "1010.1", "b": "1001.0", "c": "0010.0"}
    assert data.set_aside["reason"].tolist() == ["ignored as asked"]
    data = read_text(LOG, dead=True, occasions=SPRINGS)
    assert dict(zip(data.ids, data.texts(), strict=True)) == {"a": "1010", "b": "1100", "c": "0010"}
    assert "found dead after the last interval 1" in data.notes[0]
    assert read_text(LOG, dead=True, occasions=SPRINGS, intervals=[1, 2]).texts()[0] == "1011"


@pytest.mark.parametrize(
    ("name", "text", "options", "message"),
    [
        ("a.inp", "101000 1;\n110001 1;", {"dead": True}, "line 2.*dies a second time, after occasion 3"),
        ("a.csv", "id,ch\nx,1000\ny,1110\n", {"dead": True}, "line 3, animal y.*caught on occasion 2, after its death"),
        ("a.csv", "ch\n0100\n", {"dead": True}, "line 2.*before it was marked"),
        ("a.csv", "ch\n101\n", {"dead": True}, "odd length"),
        ("a.csv", "ch\n1010\nA0B0\n", {"dead": True}, "line 3.*'A0'"),
        ("a.csv", "ch\n1.10\n", {"dead": True}, "line 2.*fix r at 0"),
        ("a.csv", "ch,freq\n1011,-1\n", {"dead": True}, "line 2.*not released"),
        ("a.csv", "ch\n1010\n", {"dead": True, "intervals": [1]}, "2 occasions have 2 intervals"),
        ("a.csv", "ch\n1010\n", {"dead": True, "fates": True}, "not both"),
        ("a.csv", "ch\n1010\n", {"dead": True, "tags": 2}, "`tags`"),
        ("a.csv", "ch\n1001\n", {"fates": True}, "line 2.*a death while not watched.*dead=True"),
        ("a.csv", "ch\n1110\n", {"fates": True}, "line 2.*watched on occasion 2, after its death"),
        ("a.inp", MATRIX_INP.replace(" 8 3;", " 8;"), {}, "line 3: row 2 has 1 counts"),
        ("a.inp", MATRIX_INP.replace("90 80", "9 80"), {}, "line 2: 12 animals were found dead, of 9"),
        ("a.inp", MATRIX_INP.replace("90 80;", ""), {}, "line 3.*ends with the number marked"),
        ("a.csv", MATRIX.replace("80,,", "80,2,"), {}, "line 3.*years since marking"),
        ("a.csv", MATRIX.replace("5,0,2", "5,,2"), {}, "line 4.*Write 0"),
        ("a.csv", COLLARS.replace("censored", "dead"), {}, "line 4: animal b is watched after its death on line 3"),
        ("a.csv", COLLARS.replace("02-01", "02-03"), {}, "line 4: animal b is watched twice"),
        ("a.csv", COLLARS.replace("01-30", "03-30"), {}, "line 2: start is 2021-03-30, but end"),
        ("a.csv", COLLARS.replace("alive", "unknown"), {}, "line 4: fate is 'unknown'.*how="),
        ("a.inp", NESTS_INP, {}, r"covariates=\['x1'\]"),
        ("a.inp", "nest survival group=1;\n1 9 9 0 1;\n2 7 7 1 1;", {}, "line 3.*Fate is 0 for a nest that succeeded"),
        ("a.inp", "nest survival group=1;\n5 4 9 1 1;", {}, "line 2.*found on day 5"),
        ("a.csv", NESTS.replace("AgeFound", "AgeDay1"), {}, "as AgeFound"),
        ("a.csv", LOG + "b,2002-06-01,dead\n", {"dead": True, "period": "year"}, "line 9, tag b.*second time"),
        ("a.csv", LOG + "b,2002-06-01,recapture\n", {"dead": True, "period": "year"}, "line 9, tag b.*caught after"),
    ],
)
def test_refusals(read_text, name, text, options, message):
    with pytest.raises(zoo.DataError, match=message):
        read_text(text, name, **options)


@pytest.mark.parametrize("name", SAMPLES)
def test_written_files_read_back_the_same(read_text, tmp_path, name):
    data = read_text(SAMPLES[name][0], name, **SAMPLES[name][1])
    data.to_csv(tmp_path / "out.csv")
    data.to_inp(tmp_path / "out.inp")
    plain, for_mark = zoo.read(tmp_path / "out.csv"), zoo.read(tmp_path / "out.inp")
    assert plain.to_frame().to_numpy().tolist() == data.to_frame().to_numpy().tolist()
    own = list(data.to_frame().columns.difference(["id", *data.covariates]))
    assert sorted(for_mark.to_frame()[own].to_numpy().tolist()) == sorted(data.to_frame()[own].to_numpy().tolist())
    for again in (plain, for_mark):
        assert (type(again), again.intervals.tolist()) == (type(data), data.intervals.tolist())
        pd.testing.assert_frame_equal(again.occasions, data.occasions)


@given(st.lists(st.tuples(st.integers(-5, 20), st.integers(1, 9), st.booleans()), min_size=1, max_size=8))
def test_a_table_of_fates_keeps_every_day_and_death(spells):
    start, length, died = np.array(spells).T
    data = zoo.read(pd.DataFrame({"start": start, "end": start + length, "fate": died}))
    assert (data.watched.sum(axis=1).tolist(), data.dead.sum(axis=1).tolist()) == (length.tolist(), died.tolist())
    assert data.occasions.index[data.watched.argmax(axis=1)].tolist() == start.tolist()


@pytest.mark.parametrize(
    ("name", "flags", "shown"),
    [
        ("pairs.csv", ["--dead"], "recovery matrix"),
        ("fates.inp", ["--fates"], "Kaplan-Meier"),
        ("nests.csv", [], "failed: 1"),
    ],
)
def test_the_commands(tmp_path, name, flags, shown):
    (tmp_path / name).write_text(SAMPLES[name][0])
    assert shown in CliRunner().invoke(app, ["inspect", str(tmp_path / name), *flags]).output
    CliRunner().invoke(app, ["convert", str(tmp_path / name), *flags, "--out", str(tmp_path / "out.inp")])
    assert len(zoo.read(tmp_path / "out.inp").plot().axes) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files_give_data_or_a_message(read_text, name):
    (content, options), chance = SAMPLES[name], random.Random(name)
    for _ in range(CASES):
        case = damaged(content.encode(), chance)
        try:
            data = read_text(case, name, **options)
        except zoo.DataError as error:
            assert name in str(error) or "`" in str(error), case
        except Exception as error:
            error.add_note(repr(case))
            raise
        else:
            assert len(data.to_frame()) and repr(data), case
