"""Tables as people and programs save them: the same data, or a message that names the cause."""

import csv
import datetime
import io
import pickle
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import histories
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import zoo
from zoo.files.tables import delimited, text
from zoo.schemas import limits

shared_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
TABLES = {
    "histories": [["ch", "freq", "sex", "mass"], ["0110", 3, "é", 1.5], ["1.01", -2, "m", 1020.25]],
    "wide": [["id", "y2001", "y2002", "y2003"], ["007", 1, 0, 1], ["B2", 0, 1, 1]],
    "batches": [["batch", "occasion", "count"], [1, 1, 20], [1, 2, 6], [2, 2, 15], [1, 3, 0], [2, 3, 4]],
    "telemetry": [["day", "inside", "exits", "entries", "losses", "z"], [1, 9, 2, 0, 0, 0.5], [2, 7, 0, 1, 1, -1.25]],
    "surveys": [["day", "gear", "seen", "tagged"], [22, "trap", 203, 7], [22, "video", 2725, 122]],
    "cohorts": [["year", "abundance", "abundance_se", "residency", "residency_se"], [2001, 500, 50.5, 0.4, 0.1]],
}
COVARIATES = ("sex", "mass", "z")


def written(rows, delimiter=",", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return out.getvalue()


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def decimal_commas(rows):
    return [[str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows]


def shouted(rows):
    header = [name if name in COVARIATES else f" {name.upper().replace('_', '  ')} " for name in rows[0]]
    return [header, *rows[1:]]


SAVED = {
    "utf-16 with tabs": lambda rows: written(rows, "\t").encode("utf-16"),
    "windows": lambda rows: written(decimal_commas(rows), ";").replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda rows: written(rows).replace("\n", "\r"),
    "decomposed accents": lambda rows: written(rows).replace("é", "e\u0301"),
    "spaces": lambda rows: "".join("  " + " \t ".join(map(str, row)) + " \n" for row in rows),
    "quoted": lambda rows: written(rows, quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "titled": lambda rows: "Capture history by batch, day and year\nExported,2024\n\n" + written(rows),
    "empty rows and columns": lambda rows: written([line for row in rows for line in (["", *row, ""], [""] * 3)]),
    "headers": lambda rows: written(shouted(rows)),
    "reversed": lambda rows: written([row[::-1] for row in rows]),
    "write.table": lambda rows: written([rows[0], *([i + 1, *row] for i, row in enumerate(rows[1:]))], " "),
    "ruled": lambda rows: "".join(
        "".join(f"{cell!s:<16}" for cell in row) + "\n" for row in [rows[0], ["-" * 14] * len(rows[0]), *rows[1:]]
    ),
    "excel": lambda rows: workbook(data=rows),
    "untidy excel": lambda rows: workbook(notes=[["Read me"]], data=[["Title"], [], *([None, *row] for row in rows)]),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("schema", TABLES)
def test_every_schema_however_it_was_saved(read_text, schema, way):
    clean, messy = read_text(written(TABLES[schema])), read_text(SAVED[way](TABLES[schema]))
    assert type(messy) is type(clean)
    pd.testing.assert_frame_equal(messy.to_frame(), clean.to_frame(), check_like=True)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("Muster,Anzahl\n011,2\n", {"columns": {"ch": "muster", "freq": "Anzahl"}}, [["011", 2]]),
        ("ch,count\n011,2\n", {"columns": {"freq": None}}, [["011", 1, 2]]),
        ("spring,summer,fall\n0,1,1\n", {"columns": {"ch": ["spring", "summer", "fall"]}}, [["011", 1]]),
        ("t1,t2,t3\nFALSE,TRUE,TRUE\n", {}, [["011", 1]]),
        ("t1,t2,t3\nN,Y,y\n", {}, [["011", 1]]),
        ("t1,t2,t3\n0.0,1.0,1.0\n", {}, [["011", 1]]),
        ("t1,t2,t3\n0,\uff11,1E+00\n", {}, [["011", 1]]),
        ("batch,3,2,1.0\n1.0,4,6,20\n", {"intervals": [1, 2]}, [[1, 20, 6, 4]]),
        ("2003,2002,2001\n1,1,0\n", {}, [["011", 1]]),
        ("20/05/2021,13/05/2021,27/05/2021\n1,0,1\n", {}, [["011", 1]]),
        ('ch\n\'011\n="010"\n', {}, [["011", 1], ["010", 1]]),
        ('ch,x\n11,"1,234.5"\n', {}, [["11", 1, 1234.5]]),
        ("ch;x\n11;1.234,5\n10;2 000\n", {}, [["11", 1, 1234.5], ["10", 1, 2000]]),
        ("ch;freq\n11;1.234\n", {"decimal": ","}, [["11", 1234]]),
        ("ch,site\n11,01\n10,10\n", {}, [["11", 1, "01"], ["10", 1, "10"]]),
        ("ch,tag\n11,pit\n10,pit\n", {}, [["11", 1, "pit"], ["10", 1, "pit"]]),
        ("ch,site\n11,Нева\n".encode("cp1251"), {"encoding": "cp1251"}, [["11", 1, "Нева"]]),
        (workbook(a=[["ch"], ["01"]], b=[["ch"], ["11"]]), {"sheet": "B"}, [["11", 1]]),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_spellings_and_options(read_text, content, options, expected):
    assert read_text(content, **options).to_frame().to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (workbook(a=[["ch"], [1010], [110]]), {}, "line 3.*eaten leading zeros.*format the column as text"),
        (workbook(a=[["ch"], [101010101010101010]]), {}, "line 2.*made the history into the number 1.01"),
        (workbook(a=[["ch"], ["01"]], b=[["ch"], ["11"]]), {}, "sheets a, b. Say which"),
        (workbook(a=[["ch"], ["01"]]), {"sheet": "c"}, "Unknown sheet 'c'"),
        (workbook(a=[["ch"], ["01"]])[:900], {}, "can't be opened as a workbook"),
        ("ch\n101.0\n110.0\n111.0\n", {}, "saved as numbers"),
        ("ch\n0101\n101\n0110\n", {}, "line 3.*leading zeros"),
        ("tag,ch\n9.85E+14,11\n9.85E+14,10\n", {}, r"line 2.*tag into the number 9.85E\+14"),
        ("ch,freq\n10101,3\nTotal,3\n", {}, "line 3.*summary"),
        ("ch\n11\nNA\n", {}, "line 3.*missing"),
        ("ch\n101\n1O1\n", {}, "line 3.*'O' on occasion 2.*letter"),
        ("id,ch\nK7,A0C\n", {"states": ["A", "B"]}, "line 2: animal K7.*'C' on occasion 3.*allowed are A, B"),
        ("ch,n\n11,30\n10,12\n", {}, "columns={'freq': 'n'}"),
        ("ch,mass\n11,1.5\n10,ca. 2\n01,3\n", {}, "line 3.*'ca. 2'"),
        ("ch,mass\n11,1\n10,#DIV/0!\n", {}, "line 3.*#DIV/0!"),
        ('ch,mass\n11,"1,234"\n', {}, "thousands or a fraction"),
        ("011,3\nch,freq\n110,2\n", {}, "line 2.*rows of data above"),
        ('ch,site\n11,"a\n10,b\n', {}, "line 2.*never closed"),
        ('ch,site\n11,"a\n10,b\n01,c"\n', {}, "line 2.*swallows"),
        ("batch,about 1,2,3\n1,20,6,4\n", {}, "there is about 1"),
        ("y1,y2,y2b,y3\n1,0,1,1\n", {}, "'y2b' looks like an occasion"),
        ("01/05/2021,02/05/2021,03/05/2021\n1,0,1\n", {}, "date_order"),
        ("2021-05-01,2021-05-02,2021-05-09\n1,0,1\n", {}, "1, 7 days apart"),
        ("ch\n11\n", {"columns": {"freq": "n"}}, "Unknown column 'n'"),
        ("ch,site\n11,Нева\n".encode("cp1251"), {}, "line 2.*`encoding`"),
        ("ch,site\n11,Zoë\n".encode() + "10,Zoë\n".encode("cp1252"), {}, "line 2.*mixes the two"),
        ("ch\n" + "1" * 5001, {}, "5,001 occasions, and the limit is 5,000"),
        ("ch\n" + '"' + ",".join(f"s{i}" for i in range(251)) + '"', {}, "251 states, and the limit is 250"),
        ("ch\n11\n", {"period": "year"}, "it is for event logs"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_would_be_misread_is_refused(read_text, content, options, message):
    with pytest.raises(zoo.DataError, match=message):
        read_text(content, **options)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("ch,sex\n11,f\n10,F\n", "look alike and are kept apart: f, F"),
        ("ch,age\n11,1\n10,2+\n", "taken as labels, not numbers, since line 3 has '2+'"),
        ("ch\n" + "15525\n51555\n" * 3, "No history has a 0"),
        ("ch,freq\n110000,5\n100100,5\n001001,5\n000010,9\n", "live-dead"),
    ],
)
def test_doubts_are_noted(read_text, content, note):
    assert note in " ".join(read_text(content).notes)


def test_sizes_past_the_limits_are_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.LARGEST_FILE + 1)
    with pytest.raises(zoo.DataError, match="limit of 4 GB"):
        zoo.read(tmp_path / "big.csv")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "ch", "stray"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(zoo.DataError, match="stray cells"):
        zoo.read(tmp_path / "far.xlsx")
    with pytest.raises(zoo.DataError, match="limit of 500,000,000 cells"):
        zoo.Histories(caught=np.broadcast_to(True, (10**6, 501)))
    with pytest.raises(zoo.DataError, match="folder"):
        zoo.read(tmp_path)


def test_a_workbooks_dates_and_occasions(read_text, tmp_path):
    (tmp_path / "years.xlsx").write_bytes(workbook(a=[["year", "flood"], [2001, 0.125], [2002, 1.234]]))
    assert read_text("ch\n11\n", occasions=tmp_path / "years.xlsx").occasions["flood"].tolist() == [0.125, 1.234]
    days = [datetime.date(2021, 1, 2), datetime.datetime(2021, 2, 1, 23, 59)]
    log = read_text(workbook(a=[["tag", "date"], *([985121030333183, day] for day in days)]), period="month")
    assert log.to_frame().to_numpy().tolist() == [["3D9.1C2DF852FF", "11", 1]]


def test_a_file_of_occasions_may_have_a_title(read_text, tmp_path):
    (tmp_path / "years.csv").write_text("sep=,\nFlow report,\n\nyear,flood\n2001,0\n2002,1\n")
    assert read_text("ch\n11\n", occasions=tmp_path / "years.csv").occasions["flood"].to_dict() == {2001: 0, 2002: 1}


def test_extbatchmarkings_table(read_text):
    expected = read_text("batch,1,2,3\n1,20,6,1\n2,,15,4\nunmarked,22,15,9\n").to_frame()
    rows = [[22, 21, 14], [20, 6, 1], [15, 0, 4]]
    for data in (
        read_text(written(rows)),
        read_text("V1,V2,V3\n" + written(np.array(rows, float))),
        zoo.read(pd.DataFrame(rows)),
    ):
        pd.testing.assert_frame_equal(data.to_frame(), expected)
    with pytest.raises(zoo.DataError, match="total catch, but on occasion 2 it is 15"):
        read_text(written([[22, 15, 9], *rows[1:]]))


def test_named_states_keep_their_order_and_survive_a_csv_file(tmp_path):
    data = histories("small1,01,large0", "..,large1,00", states=["small", "large"], antenna=True)
    assert (data.states, data.state.tolist()) == (("small", "large"), [[0, 0, 1], [0, 1, 0]])
    data.to_csv(tmp_path / "out.csv")
    again = zoo.read(tmp_path / "out.csv")
    assert again.states == data.states
    assert again.to_frame()["ch"].tolist() == ["small1,01,large0", "..,large1,00"]


def test_a_csv_file_keeps_its_options(tmp_path):
    years = pd.DataFrame({"year": [2001, 2002, 2004], "flow": [0.5, np.nan, 2], "crew": ["a,=1+1", 'b";=c', "d, e"]})
    batches = histories("101", "011", occasions=years, intervals=[1, 1]).to_batches()
    for data in histories("111010", tags=2, occasions=years, intervals=[1, 2]), batches:
        data.to_csv(tmp_path / "out.csv", overwrite=True)
        assert not re.search("[,;]=", (tmp_path / "out.csv").read_text())
        again = zoo.read(tmp_path / "out.csv")
        pd.testing.assert_frame_equal(again.to_frame(), data.to_frame())
        pd.testing.assert_frame_equal(again.occasions, data.occasions)
        assert again.intervals.tolist() == data.intervals.tolist()
    assert zoo.read(tmp_path / "out.csv", intervals=[3, 4]).intervals.tolist() == [3, 4]


def test_the_m_array_of_some_rows():
    data = histories("101", "110", "110", freq=[2, -3, 4], covariates={"sex": ["f", "f", "m"]})
    assert data.m_array(data.covariates["sex"] == "f").to_numpy().tolist() == [[5, 3, 2, 0], [0, 0, 0, 0]]
    assert data.m_array().to_numpy().tolist() == [[9, 7, 2, 0], [4, 0, 0, 4]]


def test_the_call_is_kept_without_its_folders(read_text):
    data = pickle.loads(pickle.dumps(read_text("11 1 2;", "birds.inp", groups=["m", "f"])))
    assert data.call == "zoo.read('birds.inp', groups=['m', 'f'])"


@shared_file
@given(st.lists(st.text("=+-@'a ,;\"\n", min_size=1, max_size=5).map(lambda label: f"{label.strip()}z"), min_size=1))
def test_no_label_is_written_as_a_formula_and_all_come_back(tmp_path, labels):
    labels = [label.replace("\n", "") if "," in label else label for label in labels]
    covariates = pd.DataFrame({"@site": labels})
    zoo.Histories(caught=np.ones((len(labels), 2)), covariates=covariates).to_csv(tmp_path / "a.csv", overwrite=True)
    cells = [cell for row in csv.reader(io.StringIO((tmp_path / "a.csv").read_text())) for cell in row]
    assert not any(re.match(r"\s*[=+\-@]", cell) for cell in cells)
    assert zoo.read(tmp_path / "a.csv").covariates["@site"].tolist() == labels


@settings(parent=shared_file, max_examples=60)
@given(
    st.lists(st.sampled_from(["01,a", "11,b", '10,"c"', '"11", d ', '11,"e\nf"', "", ",", "# note", '10,5"', "11,é"])),
    st.integers(1, 30),
)
def test_blocks_and_the_quick_parser_change_nothing(read_text, rows, block):
    def outcome():
        try:
            data = read_text("Title\nch,site\n" + "\n".join(rows))
        except zoo.DataError as error:
            return str(error)
        return data.to_frame().to_numpy().tolist(), data.lines.tolist()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "_split_regular", lambda *_: None)
        expected = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK", block)
        assert outcome() == expected
