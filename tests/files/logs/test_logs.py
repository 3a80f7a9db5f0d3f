"""Event logs and the exports of PTAGIS, Biomark and Oregon RFID. All records here are made up."""

import pickle
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import zoo
from zoo.files.tables import text

LOG = """tag,time,site,how,length,sex
3DD.0000000001,2021-04-13 10:00,trap,mark,120,
989.000000000001,2021-04-13 09:00,weir,antenna,,
989_000000000001,2022-05-02 11:30,weir,antenna,,
3dd.0000000001,2023-04-20 08:00,trap,recapture,260,f
B,2021-04-14,trap,mark,210,m
B,2021-04-14,trap,mark,210,m
B,2022-04-15,trap,removed,230,m
B,2022-04-15 16:00,weir,antenna,,
B,2023-04-15 16:00,weir,antenna,,
C,2022-04-16 12:00,weir,antenna,,
3E7.0000001D01,2022-04-16 12:00,weir,antenna,,
D,2022-04-17,trap,mark,199.5,f
D,2022-09-01,weir,antenna,,
"""
SPRINGS = {year: (f"{year}-04-01", f"{year}-05-02") for year in (2021, 2022, 2023)}
A = "3DD.0000000001"
PTAGIS = """Tag Code,Mark Species Name,Event Type Name,Event Site Type Description,Event Site Code Value,\
Event Date Time Value,Antenna ID,Event Release Site Code Code,Event Release Date Time Value
3DD.00000000A1,Chinook,Mark,River,HATCH,4/26/2022 9:54,NA,TOP,4/27/2022 13:00
3DD.00000000A1,Chinook,Observation,Instream,MID,4/27/2022 11:00,04,,
3DD.00000000A1,Chinook,Observation,Instream,LOW,5/2/2022 0:05,01,,
3DD.00000000A2,Coho,Mark,Trap or Weir,TOP,4/26/2022 9:54,NA,TOP,4/26/2022 9:54
3DD.00000000A2,Coho,Recovery,Trap or Weir,MID,4/29/2022 9:54,NA,,
3DD.00000000A3,Coho,Mark,Trap or Weir,TOP,4/26/2022 9:54,NA,TOP,4/26/2022 9:54
3DD.00000000A3,Coho,Recovery,Avian Colony,LOW,9/1/2022 11:00,NA,,
"""
BIOMARK = """MSG: 01 00 05/01/2022 00:03:02.500 Reader Started
TAG: 01 02 05/03/2022 14:34:07.380 3DD.00000000A1
*TAG: 01 03 05/04/2022 14:34:07.380 3E7.0000001D03
TAG: 01 02 05/0
ALM: 01 06 05/05/2022 00:06:37.020 Node Noise High
"""
DEVICE_MANAGER = """Biomark Device Manager Version 1.2.16

Scan Date   Scan Time     Download Date  Reader ID  Antenna ID  HEX Tag ID      DEC Tag ID        Is Duplicate
----------  ------------  -------------  ---------  ----------  --------------  ----------------  ------------
05/13/2022  07:46:24.000  02/02/2023     07                     3DD.00000000A2  989.000000000162
05/13/2022  07:49:31.000  02/02/2023     07                     3DD.00000000A2  989.000000000162  Yes
"""
OREGON_NEW = """Reader: Lower  Site: RD1
DTY\tARR\tTRF\tDUR\tTTY\tTAG\tSCD\tNCD\tEFA\tANT
E\t2022-06-01 13:14:08.656\tG\tEnd of upload #4
S\t2022-06-01 13:52:02.500\tG\t00:00:05.600\tA\t989_000000000161\tRD2\t57\t0.8\tA1
S\t2022-06-02 13:52:02.500\tG\t00:00:00.000\tP\t989_000000000162\tRD2\t1\t0.8\tA1
"""
OREGON_OLD = """Reader: Noname  Site: SE3
D 2022-07-19 08:10:17.77 00:00:00.20 HA 989_000000000162 A2 3 2
B 2003-00-B9 u3:20:M1.58 Bad typecode
E 2022-07-19 08:10:17.83 supply power ok 13.4V
Reader: Noname  Site: SE4
D,2022-07-20,08:10:18.18,00:00:00.00,HA,989_000000000161,1,1
"""
MARKS = "PIT tag,Date\n989.000000000161,20/04/2022\n989000000000162,21/04/2022\n"
EXPORTS = {"b.log": BIOMARK, "dm.txt": DEVICE_MANAGER, "new.txt": OREGON_NEW, "old.txt": OREGON_OLD, "marks.csv": MARKS}


def spelled(data):
    table = data.to_frame()
    return {tag: ch + "-" * (freq < 0) for tag, ch, freq in zip(table["id"], table["ch"], table["freq"], strict=True)}


def reasons(data):
    return dict(zip(data.set_aside["line"], data.set_aside["reason"], strict=True))


def log_of(*records, columns="tag time site how"):
    return pd.DataFrame([record.split(",") for record in records], columns=columns.split())


def test_windows_states_covariates_and_what_is_set_aside(read_text):
    data = read_text(LOG, occasions=SPRINGS, states={"length": {"S": 0, "L": 200}}, covariates="sex", varying="length")
    assert spelled(data) == {A: "S001L0", "B": "L0L100-", "D": "00S000"}
    assert data.occasions.index.tolist() == [2021, 2022, 2023]
    assert data.covariates["sex"].tolist() == ["f", "m", "f"]
    np.testing.assert_array_equal(data.covariates["length_2022"], [np.nan, 230, 199.5])
    assert reasons(data) == {
        3: "before release",
        7: "duplicate",
        10: "after removal",
        11: "never marked",
        12: "test tag",
        14: "outside every window",
    }
    assert reasons(pickle.loads(pickle.dumps(data))) == reasons(data)
    assert "13 records of 5 tags; 7 are used" in data.notes[0]


def test_a_period_with_reads_as_captures(read_text):
    assert spelled(read_text(LOG, period="year", antenna=False)) == {A: "111", "B": "110-", "D": "010"}
    halves = read_text(LOG, period="6 months", between=("2022-01-01", "2022-12-31"), antenna=False, test_tags="B")
    assert (spelled(halves), halves.occasions.index.tolist()) == ({A: "10", "D": "11"}, ["2022-01", "2022-07"])
    weeks = zoo.read(log_of("a,2024-01-07 23:59", "a,2024-01-08", columns="tag time"), period="week")
    assert weeks.occasions.index.tolist() == ["2024-01-01", "2024-01-08"]


def test_animals_marked_earlier_can_be_heard_before_any_capture(read_text):
    later = {year: SPRINGS[year] for year in (2022, 2023)}
    data = read_text(LOG, occasions=later, marked_before=True, covariates=["length"])
    assert spelled(data) == {A: "0110", "B": "1100-", "C": "0100", "D": "1000"}
    assert data.covariates["marked_before"].tolist() == [1, 1, 1, 0]
    np.testing.assert_array_equal(data.covariates["length"], [120, 210, np.nan, 199.5])
    assert spelled(read_text(LOG, occasions=later, marked_before=["C"])) == spelled(data)


def test_states_from_labels_and_bins_together():
    log = log_of("a,1,up,90", "a,2,down,200", "a,2,down,", "b,2,up,250", columns="tag occasion reach length")
    data = zoo.read(log, states={"length": [200], "reach": ["up", "down"]})
    assert data.states == ("under200_up", "under200_down", "from200_up", "from200_down")
    assert spelled(data) == {"a": "under200_up,from200_down", "b": "0,from200_up"}
    grouped = zoo.read(log, columns={"site": "reach"}, sites={"U": "up", "D": "down"}, period="day", states="site")
    assert spelled(grouped) == {"a": "UD", "b": "0U"}


def test_sites_as_occasions(read_text):
    data = read_text(PTAGIS, sites=["TOP", "MID", "LOW"], covariates=["species"])
    assert list(spelled(data).values()) == ["101", "110-", "100"]
    assert data.covariates["species"].tolist() == ["Chinook", "Coho", "Coho"]
    assert reasons(data) == {3: "before release", 8: "found dead"}
    log = log_of(
        *("a,2021-01-01,2,,mark", "a,2021-01-02,1,,antenna", "a,2021-01-03,3,04,antenna"),
        *("b,2021-01-01,1,,mark", "b,2021-01-03,3,05,antenna", "b,2021-01-04,9,,antenna"),
        columns="tag time site antenna how",
    )
    data = zoo.read(log, sites={"top": "1", "middle": ["2", "3:5"], "bottom": "3"})
    assert (spelled(data), reasons(data)) == (
        {"a": "011", "b": "110"},
        {2: "upstream of release", 6: "site not listed"},
    )


def test_several_exports_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 50)
    for name, content in EXPORTS.items():
        (tmp_path / name).write_bytes(content.encode() + b"\xff\0\0\n" * name.endswith(".log"))
    files = [tmp_path / name for name in EXPORTS]
    data = zoo.read(files, period="month", antenna=False, date_order="dmy")
    assert spelled(data) == {"3DD.00000000A1": "1111", "3DD.00000000A2": "1101"}
    assert data.set_aside[["file", "line", "reason"]].to_numpy().tolist() == [
        ["b.log", 3, "test tag"],
        ["b.log", 4, "unreadable"],
        ["new.txt", 5, "phantom read"],
        ["old.txt", 3, "unreadable"],
    ]
    by_site = zoo.read(files[::-1], sites=["marks.csv", "01:2", "dm.txt", "RD2", "SE3:A2", "SE4"])
    assert spelled(by_site) == {"3DD.00000000A1": "110101", "3DD.00000000A2": "101010"}
    scanned = zoo.read([files[1], files[4]], period="month", how={"dm.txt": "recapture"})
    assert (scanned.heard, spelled(scanned)["3DD.00000000A2"]) == (None, "11")


def test_downtime_in_windows():
    log = log_of(
        *("a,2021-01-05,T,mark", "a,2021-02-05,W,antenna", "a,2021-04-05,W,antenna"),
        *("b,2021-03-05,T,mark", "b,2021-04-06,W,antenna"),
    )
    down = [("W", "2021-02-01", "2021-02-20"), ("W", "2021-02-15", "2021-04-03")]
    merged = zoo.read(log, period="month", downtime=down, antenna=False)
    assert (spelled(merged), reasons(merged)) == ({"a": "1..1", "b": "0.11"}, {2: "during downtime"})
    apart = zoo.read(log, period="month", downtime=down)
    assert spelled(apart) == {"a": "10..0001", "b": "00..1001"}
    assert apart.occasions["antenna_on"].tolist() == [1, 0, 0, 0.9]


def test_downtime_at_sites():
    log = log_of(
        *("a,2021-01-05,T,mark", "a,2021-01-06,U,antenna", "b,2021-01-05,T,mark"),
        *("c,2021-03-05,T,mark", "c,2021-03-09,W,antenna"),
    )
    down = pd.DataFrame({"site": ["U", "V"], "start": ["2021-02-01", "2020-01-01"], "end": "2021-12-31"})
    assert spelled(zoo.read(log, sites=list("TUVW"), downtime=down)) == {"a": "11.0", "b": "10.0", "c": "1..1"}


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        ("13/04/2021 23:59", "02/05/2021 0:00", {}),
        ("4/13/2021 11:59:59 PM", "5/2/2021 12:00 AM", {}),
        ("13.04.21", "02.05.21", {"date_order": "dmy"}),
        ("13-Apr-21", "2 May 2021", {}),
        ('"April 13th, 2021"', "2021/05/02", {}),
        ("20210413", "20210502", {}),
        ("2021-04-13T23:59:59.999+02:00", "2021-05-02T00:00:00+02:00", {}),
    ],
)
def test_spellings_of_time(read_text, first, second, options):
    data = read_text(f"tag,time\na,{first}\na,{second}\n", occasions=["2021-04-13", "2021-05-02"], **options)
    assert spelled(data) == {"a": "11"}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LOG, {"period": None}, "is an event log.*Say what the occasions are"),
        ("tag,date\na,01/02/2021\na,03/04/2022\n", {}, "line 2.*may be 2021-02-01.*or 2021-01-02.*date_order"),
        ("tag,date\na,13/02/2021\na,02/13/2022\n", {}, "line 3.*one order"),
        ("tag,date\na,13/02/2021\n", {"date_order": "mdy"}, "line 2.*not a date"),
        ("tag,date\na,13/02/2021\na,2021-01-03\n", {}, "swapped the day and month"),
        ("tag,date\na,2021-02-30\n", {}, "line 2.*not a date"),
        ("tag,date\na,2021-02-03 25:00\n", {}, "line 2.*not a date"),
        ("tag,date,time\na,2021-02-03,0975\n", {}, "line 2: column 'time' is '0975', which is not a time of day"),
        ("tag,date,time\na,2021-02-03,9\n", {}, "line 2: column 'time' is '9'"),
        (LOG, {"time_zone": "Halifax"}, "time_zone='Halifax' is unknown"),
        ("tag,date\na,44299\n", {}, "serial numbers"),
        ("tag,year,occasion\na,2021,1\na,2022,1\n", {}, "line 3: occasion 1 comes in more than one year"),
        ("tag,year,month,day\na,2021,4,2\n", {}, "spread over columns"),
        ("tag,date\na,2021-02-03T01:00Z\na,2022-02-03T01:00-07:00\n", {}, "mixes the time zones"),
        ("tag,date\n9.85E+14,2021-02-03\n", {}, r"line 2.*number 9.85E\+14.*as text"),
        ("tag,date\n985.1210303,2021-02-03\n", {}, "digits are lost"),
        ("tag,date\n0123,2021-02-03\n123,2022-02-03\n", {}, "line 3, tag 123.*also a tag 0123.*leading zeros"),
        ("tag,date,how\na,2021-02-03,fyke\n", {}, "line 2.*how={'fyke': 'capture'}"),
        ("tag,date\na,2001-02-03\na,2021-02-03\n", {"period": "day"}, "limit is 5,000.*`between`"),
        (LOG, {"period": "fortnight"}, "unknown"),
        (LOG, {"covariates": ["sx"]}, "Did you mean 'sex'"),
        (LOG, {"states": "sex"}, "line 2, tag 3DD.0000000001: its state on occasion 2021 needs sex"),
        (LOG, {"states": {"sex": ["f"]}}, "line 6, tag B: sex is 'm'"),
        (LOG, {"states": {"length": {"S": 150}}}, "line 2.*below the first bin"),
        (LOG, {"sites": ["dam"]}, "no record is from any"),
        (LOG, {"downtime": [("wier", "2021-01-01", "2021-01-02")]}, "'wier' is none of"),
        (LOG, {"period": None, "occasions": [SPRINGS[2021], ("2021-05-02", "2021-06-01")]}, "overlaps"),
        (LOG, {"period": None, "occasions": [*SPRINGS.values(), ("2023-06-01", "2023-07-02")]}, "not evenly spaced"),
        (LOG, {"period": None, "occasions": [SPRINGS[2021][::-1]]}, "ends .* before it starts"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_refusals(read_text, content, options, message):
    with pytest.raises(zoo.DataError, match=message):
        read_text(content, **{"period": "year", **options})


def by_the_rules(records):
    """The histories of a log, worked out animal by animal."""
    found = {}
    for tag in sorted({record[0] for record in records}):
        own = sorted(record[1:] for record in records if record[0] == tag)
        marks = [time for time, how, _ in own if how == "mark"]
        own = [record for record in own if marks and record[0] >= marks[0]]
        removals = [time for time, how, _ in own if how == "removed"]
        own = [record for record in own if not removals or record[0] <= removals[0]]
        history = ""
        for month in (1, 2, 3):
            lengths = [(time, length) for time, how, length in own if time.month == month and how != "antenna"]
            history += "SL"[min(lengths)[1] >= 200] if lengths else "0"
            history += str(int(any(time.month == month and how == "antenna" for time, how, _ in own)))
        if history.strip("0"):
            found[tag] = history + "-" * bool(removals and removals[0].month <= 3)
    return found


@given(
    st.lists(
        st.tuples(
            st.sampled_from("abc"),
            st.integers(0, 11).map(lambda step: datetime(2021, 1, 1, 12) + timedelta(days=10 * step)),
            st.sampled_from(["mark", "mark", "recapture", "antenna", "antenna", "removed"]),
            st.sampled_from([150, 250]),
        ),
        max_size=20,
    ),
    st.randoms(),
)
def test_any_log_in_any_order_follows_the_rules(records, random):
    records = [*records, ("z", datetime(2021, 1, 1, 12), "mark", 150)]
    options = {"period": "month", "between": ("2021-01-01", "2021-03-31"), "antenna": True, "covariates": ["length"]}
    results = []
    for _ in range(2):
        random.shuffle(records)
        log = pd.DataFrame(records, columns=["tag", "time", "how", "length"])
        results.append(zoo.read(log, states={"length": {"S": 0, "L": 200}}, **options))
    assert spelled(results[0]) == by_the_rules(records)
    assert repr(results[0]) == repr(results[1])
    pd.testing.assert_frame_equal(results[0].to_frame(), results[1].to_frame())


def test_a_telemetry_log_gives_the_counts_of_its_animals():
    rng, records, counts = np.random.default_rng(1), [], np.zeros((4, 12), int)
    for tag in range(40):
        inside = True
        records.append((f"T{tag}", "2021-06-01 08:00", "", "release"))
        for day in range(13):
            date = f"2021-06-{day + 1:02}"
            records += [(f"T{tag}", f"{date} {hour}:00", "reef" if inside else "bay", "detection") for hour in (9, 15)]
            lost, moves = rng.random() < 0.05, rng.random() < 0.3
            if day < 12:
                counts[:, day] += [inside, inside and moves and not lost, not inside and moves and not lost, 0]
                counts[3, day] += inside and lost
            if lost:
                records.append((f"T{tag}", f"{date} 20:00", "reef" if inside else "bay", "lost"))
                break
            inside ^= moves
    log = pd.DataFrame(records, columns=["transmitter", "time", "receiver", "event"]).sample(frac=1, random_state=1)
    waves = pd.DataFrame({"date": pd.date_range("2021-05-30", periods=20), "waves": range(20)})
    data = zoo.read(log, telemetry=True, sites=["reef"], occasions=waves)
    assert [getattr(data, name).tolist() for name in ("inside", "exits", "entries", "losses")] == counts.tolist()
    assert data.covariates["waves"].tolist() == list(range(2, 14))


def test_an_animal_that_is_away_when_the_study_begins_is_followed_from_its_return():
    log = log_of("a,1,mark", "b,2,mark", "a,3,read", "b,3,read", "b,4,read", "b,5,lost", columns="tag day how")
    data = zoo.read(log, telemetry=True, between=(2, 5))
    assert data.to_frame().to_numpy().tolist() == [[2, 1, 0, 0, 0, 1], [3, 2, 1, 0, 0, 0], [4, 1, 0, 0, 1, 0]]
    assert reasons(data) == {1: "outside every window"}


@pytest.mark.parametrize("code", ["..........", "000.0000000000", "no tag", "Untagged", "?", "-"])
def test_a_code_for_no_tag_is_no_animal(read_text, code):
    rows = "".join(f"{code},Mark,{year}-04-21\n" for year in (2019, 2020, 2021))
    data = read_text(
        f"PIT Tag,Event Type,Event Date\n{A},Mark,2019-04-20\n{A},Recapture,2020-04-20\n{rows}", period="year"
    )
    assert (spelled(data), reasons(data)) == ({A: "11"}, dict.fromkeys([4, 5, 6], "no tag"))
    with pytest.raises(zoo.DataError, match="line 2.*tag is missing"):
        read_text(f"tag,year,survey,ripe\n{code},2020,spring,\n")


def biomark(*dates):
    return "".join(f"TAG: 01 01 {date} 10:00:00.000 3DD.003D57F3F0\n" for date in dates)


@pytest.mark.parametrize(
    ("dates", "order", "months"),
    [
        (["03/04/2021", "05/04/2021", "20/04/2021", "02/05/2021"], "dmy", ["2021-04", "2021-05"]),
        (["03/04/2021", "05/04/2021", "20/04/2021", "02/05/2021"], None, ["2021-04", "2021-05"]),
        (["03/04/2021", "02/05/2021"], "dmy", ["2021-04", "2021-05"]),
        (["03/04/2021", "02/05/2021"], None, ["2021-02", "2021-03"]),
        (["03/24/2021", "02/05/2021"], "dmy", ["2021-02", "2021-03"]),
    ],
)
def test_the_order_of_a_readers_dates(read_text, dates, order, months):
    data = read_text(biomark(*dates), "b.log", period="month", date_order=order)
    assert (data.occasions.index.tolist(), reasons(data)) == (months, {})
    if months[0] == "2021-02":
        assert "month first" in repr(data)


def test_one_readers_dates_settle_anothers(tmp_path):
    files = [tmp_path / "a.log", tmp_path / "b.log"]
    files[0].write_text(biomark("03/04/2021"))
    files[1].write_text(biomark("20/05/2021"))
    assert zoo.read(files, period="month").occasions.index.tolist() == ["2021-04", "2021-05"]


PTAGIS_HEADER = "Tag Code,Event Type Name,Event Site Code Value,Event Date Time Value,Event Release Date Time Value\n"


@pytest.mark.parametrize("order", [None, "dmy"])
@pytest.mark.parametrize("heard", ["6/27/2021", "6/7/2021"])
def test_ptagis_is_month_first_in_both_its_columns(read_text, order, heard):
    rows = f"{A},Mark,H,4/5/2021 8:00:00 AM,4/5/2021 9:54:00 AM\n{A},Observation,W,{heard} 1:00:00 PM,\n"
    data = read_text(PTAGIS_HEADER + rows, period="month", antenna=False, date_order=order)
    assert (spelled(data), data.occasions.index[0]) == ({A: "101"}, "2021-04")


def test_ptagis_orphans_tallies_and_duplicates(read_text):
    events = ["a,Mark,H", "a,Recapture Duplicate,H", "b,Orphan,ORPHAN", "b,Observation,W", "c,Disown,DISOWN"]
    events += ["d,Mark,ORPHAN", "..........,Tally,H", "a,Recovery Duplicate,H"]
    rows = "".join(f"{event},4/{20 + day}/2021 9:54:00 AM,\n" for day, event in enumerate(events))
    data = read_text(PTAGIS_HEADER + rows, period="day")
    assert spelled(data) == {"a": "11"}
    assert reasons(data) == {**dict.fromkeys([4, 5, 6, 7], "orphan or disowned tag"), 8: "no tag", 9: "found dead"}


def test_ptagis_keeps_standard_time_where_a_logger_keeps_summer_time(tmp_path):
    (tmp_path / "p.csv").write_text(f"{PTAGIS_HEADER}{A},Observation,W,7/20/2021 9:30,\n")
    marks = log_of(f"{A},2021-07-20 11:00,T,mark")  # in Idaho, 9:00 PST
    unconverted = zoo.read([tmp_path / "p.csv", marks], sites=["T", "W"])
    assert reasons(unconverted) == {2: "before release"} and "Pacific Standard Time" in repr(unconverted)
    assert spelled(zoo.read([tmp_path / "p.csv", marks], sites=["T", "W"], time_zone="America/Boise")) == {A: "11"}


def test_times_that_name_their_zones_are_converted():
    log = log_of("a,2021-02-03T01:00Z", "a,2021-02-03T20:00-07:00", "a,2021-02-04", columns="tag time")
    data = zoo.read(log, period="day", time_zone="America/Halifax")
    assert (spelled(data), data.occasions.index[0]) == ({"a": "111"}, "2021-02-02")


@pytest.mark.parametrize("clocks", [("0930", "1415", "0005"), ("930", "1415", "5"), ("93000", "141500", "500")])
def test_times_of_day_without_a_colon(clocks):
    log = log_of(
        *(f"a,2021-05-03,{clock},ignore" for clock in clocks),
        "b,2021-05-03,,mark",
        "b,2021-05-04,,recap",
        columns="tag date time how",
    )
    found = zoo.read(log, period="day").set_aside["time"]
    assert found.dt.strftime("%H:%M").tolist() == ["09:30", "14:15", "00:05"]


def test_two_columns_of_one_name_that_are_not_used(read_text):
    content = "tag,date,comment,length,comment\nA1,2021-05-03,,120,\nA1,2022-05-04,fin clip,131,thin\n"
    assert spelled(read_text(content, period="year")) == {"A1": "11"}
    with pytest.raises(zoo.DataError, match="comment"):
        read_text(content, period="year", covariates=["comment"])


def test_one_word_spelled_differently_in_two_files():
    logs = [
        log_of(f"{tag},1,{sex}", f"{tag},2,{sex}", columns="tag day sex")
        for tag, sex in (["a", "female"], ["b", "Female"])
    ]
    assert zoo.read(logs, covariates=["sex"]).covariates["sex"].nunique() == 1
    assert zoo.read(logs, covariates=["sex"], keep_case=True).covariates["sex"].nunique() == 2
