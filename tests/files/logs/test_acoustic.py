"""Acoustic receivers' files, with their releases and deployments. All records here are made up."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import estimate, ml, rows
from hypothesis import given
from hypothesis import strategies as st
from test_logs import log_of, reasons, spelled

import zoo
from zoo.files.tables import text

SAMPLES = Path(__file__).parent / "samples"
VUE, GLATOS, OTN, ACTEL = (
    SAMPLES / f"{name}.csv"
    for name in ("vue_export_short_rows", "glatos_detections", "otn_detections", "actel_detections")
)
FOUR = ["11110", "10011", "00101", "11101"]
CODES = [f"A69-1601-1010{i}" for i in (1, 2, 3, 4)]
_DET = "Device Time (UTC),Time,Time Offset (h),Time Correction (s),Model,Serial Number,Channel,Full ID,ID,Station Name"
FATHOM_TOP = f"""VEMCO DATA LOG,2.0.0,made-up
RECORD TYPE,FIELD,FIELD,FIELD
BATTERY_DESC,Device Time (UTC),Time,Battery Voltage (V)
DET_DESC,{_DET}
DET_SENS_DESC,{_DET},Sensor Value,Sensor Unit
EVENT_DESC,Device Time (UTC),Time,Event Details
EVENT,2021-05-01 10:00:00,,"Started, by hand"
"""
BIOMETRICS = """Release.date,Serial.nr,Signal,Length.mm,Group,Release.site
2021-05-31 10:00:00,1,10101,150,Wild,Ramp
2021-05-31 10:00:00,2,10102|10103,160,Hatchery,Ramp
2021-05-31 10:00:00,3,10109,170,Wild,Ramp
"""
DEPLOYMENTS = """Receiver,Station.name,Start,Stop
100001,Upper,2021-05-01 00:00:00,2021-06-03 00:00:00
100001,Mouth,2021-06-03 00:00:00,
100002,Lower,2021-05-01 00:00:00,2021-06-05 00:00:00
"""


def fathom():
    lines = [FATHOM_TOP]
    for time, receiver, space, signal in pd.read_csv(ACTEL).iloc[:, :4].to_numpy():
        cells = f"{time}.123456,,,,VR2W,{receiver},1,{space}-{signal},{signal},"
        lines += [f"DET_SENS,{cells},34,ADC\n" if signal == 10104 else f"DET,{cells}\n", f"BATTERY,{time},,3.6\n"]
    return "".join(lines)


def written(folder, **files):
    for name, content in files.items():
        (folder / f"{name}.csv").write_text(content)
    return [folder / f"{name}.csv" for name in files]


@pytest.mark.parametrize(
    ("content", "ids", "sites"),
    [
        (VUE.read_text(), CODES, ["VR2W-100001", "VR2W-100002"]),
        (fathom(), CODES, ["100001", "100002"]),
        (GLATOS.read_text(), ["1", "2", "3", "4"], ["UPR-001", "LWR-001"]),
        (OTN.read_text(), ["DEMO-1", "DEMO-2", "DEMO-3", "DEMO-4"], ["Upper", "Lower"]),
        (
            OTN.read_text().replace("dateCollectedUTC", "datecollected").replace("tagName", "fieldnumber"),
            CODES,
            ["Upper", "Lower"],
        ),
        (ACTEL.read_text(), CODES, ["100001", "100002"]),
    ],
    ids=["vue", "fathom", "glatos", "otn", "otn unmatched", "actel"],
)
def test_the_same_detections_under_each_header(read_text, monkeypatch, content, ids, sites):
    monkeypatch.setattr(text, "BLOCK", 700)
    data = read_text(content, period="day")
    assert (spelled(data), reasons(data)) == (dict(zip(ids, FOUR, strict=True)), {})
    raw = pd.read_csv(ACTEL)
    assert (
        read_text(content, sites=sites).caught.tolist()
        == (pd.crosstab(raw["Signal"], raw["Receiver"]) > 0).to_numpy().tolist()
    )


@pytest.mark.parametrize(
    "header",
    [
        "Date and Time,Receiver,Transmitter,Sensor Value",
        "ï..Date.and.Time..UTC.,Receiver,Transmitter",
        "Date/Time,Receiver Name,ID,Code Space,Transmitter Name",
        "DateTimeUTC,Station,TagID",
        "detection_time,receiver_id,transmitter_id",
    ],
)
def test_other_names_for_the_same_columns(read_text, header):
    table = pd.read_csv(ACTEL)[["Timestamp", "Receiver", "Signal", *["CodeSpace"] * ("Code" in header)]]
    data = read_text(f"{header}\n{table.to_csv(header=False, index=False)}", period="day")
    assert data.texts() == FOUR
    assert any("are in UTC" in note for note in data.notes) == ("UTC" in header)


def test_signals_and_serial_numbers_as_a_spreadsheet_writes_them(read_text):
    content = ACTEL.read_text().replace(",10101,", ",10101.0,", 1).replace(",10102,", ',"10,102",', 1)
    moorings = [(f"10000{i}.0", f"S{i}", "2021-05-01", None) for i in (1, 2)]
    assert spelled(read_text(content, period="day", deployments=moorings)) == dict(zip(CODES, FOUR, strict=True))


def test_otns_table_of_deployments_and_one_that_lacks_a_column():
    table = pd.DataFrame({"station_name": ["Upper", "Lower"], "deploy_date": "2021-05-01"})
    assert zoo.read(OTN, period="day", deployments=table.assign(recovery_date=["2021-07-01", "-"])).texts() == FOUR
    with pytest.raises(zoo.DataError, match="no column `end`.*rename it"):
        zoo.read(OTN, period="day", deployments=table.assign(until="2021-07-01"))


def test_transmitters_that_fall_silent_are_noted_and_their_life_mends_the_rate_of_return():
    rng, inside = np.random.default_rng(1), [np.ones(60, bool)]
    for _ in range(59):
        inside.append(inside[-1] ^ (rng.random(60) < 0.3))
    day, tag = np.nonzero(inside)
    log, life = pd.DataFrame({"tag": tag, "day": day, "receiver": "R"}), np.where(np.arange(60) < 20, 20, 99)
    assert "fell silent" not in str(zoo.read(log, telemetry=True))
    unaware = zoo.read(log[day < life[tag]], telemetry=True)
    assert "20 of 60 animals fell silent" in str(unaware)
    assert rows(ml("movement", unaware), "entry")["upper"].item() < 0.3
    releases = pd.DataFrame({"tag": range(60), "day": 0, "tag_life": life})
    aware = zoo.read(log[day < life[tag]], telemetry=True, releases=releases)
    assert "fell silent" not in str(aware)
    assert estimate(ml("movement", aware), "entry") == pytest.approx(0.3, abs=0.03)


def test_an_export_as_a_dataframe_with_its_covariates():
    for source in (GLATOS, pd.read_csv(GLATOS)):
        data = zoo.read(source, period="day", covariates=["sex", "species"])
        assert data.covariates.iloc[0].tolist() == ["F", "walleye"]
    with pytest.raises(zoo.DataError, match="Did you mean 'weight'"):
        zoo.read(GLATOS, period="day", covariates=["wieght"])


def test_messages_name_the_line_of_the_export(read_text):
    with pytest.raises(zoo.DataError, match="line 10: .*not a date"):
        read_text(fathom().replace("2021-06-01 16:03", "2021-06-31 16:03"), period="day")


def test_the_release_times_that_an_export_carries():
    table = pd.read_csv(GLATOS)
    table.loc[table["animal_id"] == 1, "utc_release_date_time"] = "2021-06-02 00:30:00"
    data = zoo.read(table, period="day")
    assert (spelled(data)["1"], set(reasons(data).values())) == ("01110", {"before release"})
    counts = zoo.read(table, telemetry=True)
    assert (counts.inside[0], counts.released.tolist()) == (3, [0, 1, 0, 0, 0])
    elsewhere = zoo.read(table, telemetry=True, sites=["UPR-001", "LWR-001"])  # released at Ramp
    assert (elsewhere.inside[0], elsewhere.released.tolist()) == (2, [1, 1, 0, 0])

    otn = pd.read_csv(OTN)
    releases = otn.drop_duplicates("catalogNumber").assign(receiver="release", dateCollectedUTC="2021-05-31 12:00:00")
    data = zoo.read(pd.concat([otn, releases]), period="day", antenna=False)
    assert list(spelled(data).values()) == [f"1{history}" for history in FOUR]


def test_actels_workspace(tmp_path):
    spatial = (
        "Station.name,Array,Type\nUpper,A1,Hydrophone\nLower,A1,Hydrophone\nMouth,A2,Hydrophone\nRamp,A1,Release\n"
    )
    releases, deployments, sites = written(tmp_path, biometrics=BIOMETRICS, deployments=DEPLOYMENTS, spatial=spatial)
    data = zoo.read(VUE, releases=releases, period="day", antenna=False, covariates=["length"])
    assert spelled(data) == {"10102|10103": "110111", "10109": "100000", CODES[0]: "111110"}
    assert data.covariates["length"].tolist() == [160, 170, 150]
    assert set(data.set_aside[["tag", "reason"]].itertuples(index=False)) == {(CODES[3], "never marked")}
    assert spelled(zoo.read([ACTEL, releases], period="day", antenna=False)) == spelled(data)

    along = zoo.read(ACTEL, releases=releases, deployments=deployments, sites=sites, time_zone="Europe/Copenhagen")
    raw = pd.read_csv(ACTEL).assign(local=lambda raw: pd.to_datetime(raw["Timestamp"]) + pd.Timedelta(hours=2))
    at_mouth = raw[(raw["Receiver"] == 100001) & (raw["local"] >= "2021-06-03")]["Signal"]
    assert along.occasions.index.tolist() == ["Ramp", "A1", "A2"]
    assert along.caught[:, 2].tolist() == [at_mouth.isin([10102, 10103]).any(), False, (at_mouth == 10101).any()]
    adrift = raw.index[(raw["Receiver"] == 100002) & (raw["local"] >= "2021-06-05")] + 2
    assert [line for line, why in reasons(along).items() if why == "outside every deployment"] == adrift.tolist()


def test_a_transmitter_that_is_used_again_goes_to_its_next_animal():
    releases = log_of(f"pike,{CODES[0]},2021-05-30", f"perch,{CODES[0]},2021-06-03", columns="animal transmitter date")
    data = zoo.read(VUE, releases=releases, period="day", antenna=False)
    assert spelled(data) == {"perch": "000011", "pike": "101100"}


def test_otns_sheets_beside_its_extract():
    tags = pd.DataFrame({"TAG_ID_CODE": [10101], "TAG_CODE_SPACE": "A69-1601", "EST_TAG_LIFE": "3 days"})
    moorings = pd.DataFrame({"STATION_NO": ["N", "S"], "INS_SERIAL_NO": [100001, 100002]})
    moorings["DEPLOY_DATE_TIME   (yyyy-mm-ddThh:mm:ss)"] = "2021-05-01T00:00:00"
    moorings["RECOVER_DATE_TIME (yyyy-mm-ddThh:mm:ss)"] = "2021-07-01T00:00:00"
    releases = tags.assign(UTC_RELEASE_DATE_TIME="2021-05-31T12:00:00")
    days = {"period": "day", "between": ("2021-05-31", "2021-06-04"), "antenna": False}
    assert spelled(zoo.read(OTN, releases=releases, deployments=moorings, **days)) == {"DEMO-1": "111.."}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"releases": [("10101", "2021-05-31")]}, "10101 may be A69-1303-10101, A69-1601-10101.*code_space"),
        ({"releases": log_of("x,2021-05-31,long", columns="tag date tag_life")}, "row 1: column 'tag_life' is 'long'"),
        ({"deployments": [("7", "A", "2021-05-01", "2021-07-01")]}, "no record is from any of the `deployments`"),
        (
            {"deployments": [("1001", "A", "2021-05-01", "2021-06-03"), ("1001", "B", "2021-06-03", "2021-07-01")]},
            "row 2: this receiver is still at A",
        ),
        ({"false_detections": True}, "not a length of time.*'1 hour'"),
        ({"tag_life": "2 moons"}, "not a length of time"),
    ],
)
def test_refusals(read_text, options, message):
    lines = [f"2021-06-0{day} 10:00:00,VR2W-1001,A69-{space}-10101\n" for day, space in ((1, 1601), (2, 1303))]
    with pytest.raises(zoo.DataError, match=message):
        read_text("Date and Time (UTC),Receiver,Transmitter,Station Name\n" + "".join(lines), period="day", **options)


@given(st.lists(st.tuples(st.sampled_from("ab"), st.sampled_from("RS"), st.integers(0, 12)), min_size=1, max_size=12))
def test_a_lone_detection_has_no_other_of_its_tag_on_its_receiver_within_the_time(records):
    records = [*records, ("z", "R", 0), ("z", "R", 1)]
    log = pd.DataFrame(records, columns=["tag", "receiver", "time"])
    log["time"] = pd.Timestamp("2021-06-01 20:10") + log["time"] * pd.Timedelta(minutes=30)
    data = zoo.read(log, period="day", between=("2021-06-01", "2021-06-02"), false_detections="1 hour")
    lone = [not any(other[:2] == own[:2] and 0 < abs(other[2] - own[2]) <= 2 for other in records) for own in records]
    assert [reasons(data).get(row + 1) == "lone detection" for row in range(len(records))] == lone


def test_no_animal_is_dropped_for_a_late_release():
    heard, releases, right = (SAMPLES / f"staggered_{name}.csv" for name in ("detections", "releases", "right_counts"))
    expected = pd.read_csv(right).drop(columns="outside")
    for source, options in ((heard, {}), ([heard, releases], {}), (heard, {"releases": releases})):
        pd.testing.assert_frame_equal(zoo.read(source, telemetry=True, sites=["reef"], **options).to_frame(), expected)
    fit = ml("movement", zoo.read(right), loss=0)
    assert [estimate(fit, "exit"), estimate(fit, "entry")] == pytest.approx([26 / 85, 17 / 47], abs=1e-5)


@pytest.mark.parametrize(
    "outage",
    [
        {"downtime": [("2021-06-04", "2021-06-04")]},
        {"deployments": [("R", "reef", "2021-05-01", "2021-06-04 02:00"), ("R", "reef", "2021-06-04 23:00", None)]},
    ],
)
def test_daily_counts_with_batteries_and_downtime(outage):
    days = {"a": [1, 2, 4, 6, 7], "b": [2, 3, 5, 8], "c": [1, 7]}
    log = log_of(*(f"{tag},2021-06-0{day} 12:00,R" for tag in days for day in days[tag]), columns="tag time receiver")
    releases = log_of("a,2021-06-01,6", "b,2021-06-02,", "c,2021-06-01,", columns="tag date tag_life")
    data = zoo.read(log, telemetry=True, releases=releases, **outage)
    assert data.to_frame().drop(columns=["day", "antenna_on"]).to_dict("list") == {
        "inside": [2, 2, 1, 0, 1, 1, 1],
        "exits": [1, 1, 0, 0, 1, 0, 1],
        "entries": [0, 0, 0, 0, 0, 0, 1],
        "losses": [0] * 7,
        "released": [1, 0, 0, 0, 0, 0, 0],
        "retired": [0, 0, 1, 0, 0, 1, 0],
        "resumed": [0, 0, 0, 1, 1, 1, 0],
        "array_down": [0, 0, 0, 1, 0, 0, 0],
        "expiring": ["", "out:6", "", "", "", "", ""],
    }
    assert set(reasons(data).values()) - {"outside every deployment", "during downtime"} == {
        "after the transmitter's life"
    }


def test_batteries_that_run_out_are_not_deaths():
    rng, n = np.random.default_rng(1), 1500
    start, day = rng.integers(4, size=(n, 1)), np.arange(10)
    alive = (day >= start) & (day < start + rng.geometric(0.15, (n, 1)))
    tag, heard_on = np.nonzero(alive & (day < start + 4) & (rng.random((n, 10)) < 0.7))
    log = pd.DataFrame({"tag": tag, "day": heard_on, "receiver": "R"})
    releases = pd.DataFrame({"tag": range(n), "day": start[:, 0]})
    fit = ml("cjs", zoo.read(log, releases=releases, tag_life=4, antenna=False))
    assert [estimate(fit, "phi"), estimate(fit, "p")] == pytest.approx([0.85, 0.7], abs=0.03)
