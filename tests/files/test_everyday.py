"""Labels, counts, workbooks and groups as people type them. The samples are made up."""

import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import histories
from test_files import workbook

import zoo
from zoo.cli.arguments import read_file

SAMPLES = Path(__file__).parent / "samples"
CROSSED = {"sex": ["male", "male", "female", "female"], "site": ["A", "B", "A", "B"]}


def sizes(data, *columns):
    return pd.Series(data.counts).groupby([data.covariates[c] for c in columns], observed=True).sum().to_dict()


def test_a_word_in_two_cases_is_one_label_unless_asked(tmp_path):
    data = zoo.read(SAMPLES / "labels_differ_in_case.csv")
    assert sizes(data, "sex") == {"female": 65, "male": 49}
    assert "Female as female" in data.notes[0] and "keep_case=True" in data.notes[0]
    apart = read_file([SAMPLES / "labels_differ_in_case.csv"], {"keep_case": True})
    assert sizes(apart, "sex") == {"Female": 15, "female": 50, "male": 49}
    apart.to_csv(tmp_path / "apart.csv")
    assert sizes(zoo.read(tmp_path / "apart.csv"), "sex") == sizes(apart, "sex")


@pytest.mark.parametrize(
    ("labels", "joined"),
    [
        (["upper pool 3", "Upper Pool 3", "UPPER POOL 3"], True),
        (["no", "No"], True),
        (["Нева", "НЕВА"], True),  # noqa: RUF001
        (["f", "F"], False),
        (["Aa", "AA", "aa"], False),
        (["AABB", "aabb"], False),
        (["AaBbCc", "AABBCc"], False),
        (["RGB", "rgb"], False),
        (["plot a", "plot A"], False),
    ],
)
def test_words_are_joined_and_codes_are_not(labels, joined):
    def read(kind, **options):
        return histories(
            *["11"] * (len(labels) + 1), covariates={"x": pd.Series([*labels, None], dtype=kind)}, **options
        )

    for kind in "str", "category":
        data = read(kind)
        assert data.covariates["x"].nunique() == (1 if joined else len(labels))
        assert data.covariates["x"].isna().tolist() == [False] * len(labels) + [True]
        assert ("keep_case=True" if joined else "keep_case=False") in data.notes[0]
        assert read(kind, keep_case=False).covariates["x"].nunique() == 1


def test_a_logs_labels_are_joined_too(read_text):
    log = "tag,year,sex\na,2001,female\na,2002,Female\nb,2001,female\n"
    assert read_text(log, period="year", covariates="sex").covariates["sex"].tolist() == ["female", "female"]


def test_a_count_is_never_a_fraction(read_text):
    assert zoo.read(SAMPLES / "count_with_thousands_comma.csv").n_animals == 5522
    for text in "ch;freq\n11;2.725\n10;3\n", "ch;freq\n11;2,725\n10;3\n", 'ch,freq,x\n11,"2,725",0.5\n10,3,1\n':
        assert read_text(text).counts.tolist() == [2725, 3]
    assert read_text('ch,freq\n11,"-1,000"\n10,3\n').counts.tolist() == [1000, 3]


@pytest.mark.parametrize(
    "text",
    [
        "ch,freq\n11,2.725\n10,3\n",
        "ch;freq;x\n11;2,725;0,5\n",
        'ch,freq\n11,"2,000"\n10,"3,000"\n',
        "ch;freq\n11;2,725\n10;1.125\n",
        workbook(a=[["ch", "freq"], ["11", 2.725]]),
    ],
    ids=range(5),
)
def test_a_count_that_may_be_a_fraction_is_refused(read_text, text):
    with pytest.raises(zoo.DataError, match="line 2.*[Ff]raction"):
        read_text(text)


def test_columns_may_share_a_name_until_one_is_needed(read_text):
    path = SAMPLES / "duplicate_unused_columns.csv"
    data = zoo.read(path, period="year")
    assert (data.n_animals, data.caught.sum()) == (3, 5)
    with pytest.raises(zoo.DataError, match="two columns named 'comment'"):
        zoo.read(path, period="year", covariates="comment")
    assert list(read_text("ch,note,note\n11,a,b\n").covariates) == ["note (column B)", "note (column C)"]
    for text in "y1,y2,y2,y3\n1,0,1,1\n", "ch,freq,freq\n11,1,2\n", "tag,date,date\na,2021-01-01,2022-01-01\n":
        with pytest.raises(zoo.DataError, match="two columns named"):
            read_text(text)


def test_a_workbook_with_no_known_header_names_every_sheet(read_text):
    book = workbook(Notes=[["About these records"]], Birds=[["Title"], ["pattern", "birds"], ["110", 4]], Empty=[])
    with pytest.raises(zoo.DataError, match=r"Notes \(About these records\), Birds \(pattern, birds\)\. Say"):
        read_text(book)
    assert read_text(book, sheet="Birds", columns={"ch": "pattern", "freq": "birds"}).n_animals == 4


def merged(rows, *ranges):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in ranges:
        book.active.merge_cells(cells)
    book.save(out)
    return out.getvalue()


def test_merged_cells_hold_their_value_throughout(read_text):
    rows = [["Tag history"], ["tag", "year"], ["A1", 2001], [None, 2002], [None, 2003], ["A2", 2001], [None, 2003]]
    data = read_text(merged(rows, "A1:B1", "A3:A5", "A6:A7"), period="year")
    assert (data.texts(), len(data.set_aside)) == (["111", "101"], 0)
    rows = [["y1", "y2", "y3", "sex"], [1, None, 0, "f"], [0, 1, 1, None]]
    assert read_text(merged(rows, "A2:B2", "D2:D3")).to_frame().to_numpy().tolist() == [
        ["110", 1, "f"],
        ["011", 1, "f"],
    ]


def test_cells_merged_for_looks_add_nothing(read_text):
    rows = [["ch", None, "freq"], [], ["110", None, 2], [], ["011", None, 3]]
    data = read_text(merged(rows, "A1:B2", "C1:C2", "A3:B4", "C3:C4", "A5:B5"))
    assert data.to_frame().to_numpy().tolist() == [["110", 2], ["011", 3]]


def test_merged_cells_in_opendocument(read_text):
    def cell(text, more=""):
        return f'<table:table-cell office:value-type="string"{more}><text:p>{text}</text:p></table:table-cell>'

    rows = [
        cell("ch") + cell("sex"),
        cell("11") + cell("f", ' table:number-rows-spanned="2"'),
        cell("10") + "<table:covered-table-cell/>",
    ]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(out := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest></manifest:manifest>")
        book.writestr("content.xml", f'<office:body><table:table table:name="a">{table}</table:table></office:body>')
    assert read_text(out.getvalue(), "book.ods").covariates["sex"].tolist() == ["f", "f"]


@pytest.mark.parametrize(
    ("text", "table", "labels"),
    [
        ("ch\n1011\n", {}, [1, 2, 3, 4]),
        ("ch\n1011\n", {"year": [2001, 2002, 2003]}, [2001, 2002, 2003, 2004]),
        ("y2001,y2002,y2003,y2004\n1,0,1,1\n", {"year": [2001, 2002, 2003]}, [2001, 2002, 2003, 2004]),
        ("batch,1,2,3,4\n1,20,6,3,1\n", {}, [1, 2, 3, 4]),
    ],
)
def test_covariates_by_interval(read_text, text, table, labels):
    data = read_text(text, occasions={**table, "flood": [0, 1, 1]})
    assert data.occasions.index.tolist() == labels
    np.testing.assert_array_equal(data.occasions["flood"], [0, 1, 1, np.nan])
    assert "taken for the intervals" in data.notes[-1]


def test_a_missing_year_is_not_taken_for_intervals(read_text):
    for years in [2002, 2003, 2004], [2001, 2002, 2004]:
        with pytest.raises(zoo.DataError, match="Give a row for each occasion"):
            read_text("y2001,y2002,y2003,y2004\n1,0,1,1\n", occasions={"year": years, "flood": [0, 1, 1]})


def test_counts_are_written_as_whole_numbers(read_text, tmp_path):
    read_text("batch,1,2,3\n1,20,6,1\n2,,15,4\n").to_csv(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "batch,1,2,3\n1,20,6,1\n2,,15,4\n"


def test_crossed_groups_become_factors(tmp_path):
    path = SAMPLES / "crossed_groups.inp"
    pd.DataFrame(CROSSED).to_csv(tmp_path / "groups.csv", index=False)
    flags = ["sex=male,male,female,female", "site=A,B,A,B"]
    by_name = sizes(read_file([path], {"groups": ["male A,male B,female A,female B"]}), "group")
    for data in (
        zoo.read(path, groups=CROSSED),
        zoo.read(path, groups=pd.DataFrame(CROSSED)),
        read_file([path], {"groups": [str(tmp_path / "groups.csv")]}),
        read_file([path], {"groups": flags}),
    ):
        assert {" ".join(labels): n for labels, n in sizes(data, "sex", "site").items()} == by_name
    for groups, message in (
        ({"sex": ["m", "f"], "site": ["A", "B", "A", "B"]}, "sex has 2, site has 4"),
        ({"sex": ["m", "f"], "site": ["A", "B"]}, "4 number.*2 count"),
        ({"sex": "mmff"}, "a label for each count column"),
        ({"sex": ["m", "m", "f", "f"], "site": ["A", "A", "A", "B"]}, "must all differ: m A, m A"),
    ):
        with pytest.raises(zoo.DataError, match=message):
            zoo.read(path, groups=groups)


def test_group_flags_that_run_together_are_not_one_count(read_text):
    path = SAMPLES / "group_flags_run_together.inp"
    with pytest.raises(zoo.DataError, match=r"line 2: the count '001' has a leading zero.*'group3'\]"):
        zoo.read(path)
    data = zoo.read(path, groups=["a", "b", "c"])
    assert (data.n_animals, data.covariates["group"][:3].tolist()) == (40, ["c", "b", "a"])
    with pytest.raises(zoo.DataError, match="line 3.*leading zero"):
        read_text("ch,freq\n11,10\n10,01\n")


def test_remarks_after_a_semicolon(read_text):
    text = "// birds\n101 2; // see notes; page 3\n110 1; ring A17, bad leg\n// 111 9;\n011 3; 100\n 4; B12345"
    data = read_text(text, "a.inp")
    assert data.to_frame().to_numpy().tolist() == [["101", 2], ["110", 1], ["011", 3], ["100", 4]]
    assert data.lines.tolist() == [2, 3, 5, 5]
    assert "2 line(s), such as 'ring A17, bad leg'" in data.notes[0]
    with pytest.raises(zoo.DataError, match="line 1"):
        read_text("101 2; 11 1\n110 1;\n011 1;", "a.inp")


@pytest.mark.parametrize(("intervals", "session"), [([0, 1, 0], [0, 0, 1, 1]), ([1, 0, 2], [0, 1, 1, 2])])
def test_covariates_by_session(intervals, session):
    table = pd.DataFrame({"year": [2001, 2002, 2004], "flood": [0.5, 1, 2]})[: session[-1] + 1]
    data = histories("1011", occasions=table, intervals=intervals)
    assert data.occasions[["session", "flood"]].to_numpy().tolist() == table.to_numpy()[session].tolist()
    assert data.notes == ("`occasions` has a row for each session, which is taken for all its passes.",)
