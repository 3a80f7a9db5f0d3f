"""Every public file is read with its known counts, or refused for a true reason."""

import numpy as np
import pandas as pd
import pytest

import zoo

RIVER = {"LEMTRP": ["LEMTRP"], "EVU": ["EVU"], "EVL": ["EVL"], "LLR": ["LLR"], "Granite": ["GRJ", "GRS"]}
RIVER["below"] = ["GOJ", "LMJ", "ICH", "MCJ", "JDJ", "B2J", "BCC", "TWX"]


@pytest.mark.parametrize(
    ("name", "options", "animals", "occasions", "lost"),
    [
        ("dipper.csv", {}, 294, 7, 0),
        ("capsid.inp", {}, 1189, 13, 7),
        ("chase.inp", {"groups": ["adults", "jacks"]}, 387, 8, 72),
        ("geese.inp", {}, 21435, 6, 0),
        ("mssurv.inp", {}, 12022, 4, 0),
        ("rabbits.inp", {}, 76, 18, 0),
        ("robust.inp", {"intervals": [0, 1, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0]}, 991, 15, 0),
        ("cutthroat.csv", {}, 1684, 9, 0),
        ("tagloss.csv", {}, 1000, 6, 0),
        ("inp/rmark_MSJS.inp", {}, 7239, 10, 0),
        ("inp/rmark_pass3mstrata5.inp", {"covariates": ["weight", "length"]}, 15, 12, 0),
        ("inp/schwarz_test.inp", {"covariates": ["sex", "length"]}, 27, 2, 0),
    ],
)
def test_histories(public, name, options, animals, occasions, lost):
    data = zoo.read(public(name), **options)
    assert (data.n_animals, data.n_occasions, data.counts[data.lost].sum()) == (animals, occasions, lost)
    assert not data.notes


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("inp/rmark_blckduck.inp", "live-dead"),
        ("inp/schwarz_test.inp", r"covariates=\['x1', 'x2'\]"),
        ("chub.csv", "'V28' is '33', a count"),
        ("chub_fall_catch.csv", "'y1' is '287', a count"),
        ("detections/ptagis_lemhi_sites.csv", "a table of sites"),
    ],
)
def test_refusals(public, name, reason):
    with pytest.raises(zoo.DataError, match=reason):
        zoo.read(public(name))


def test_a_table_named_inp_is_read_with_a_word_on_its_recoveries(public):
    data = zoo.read(public("inp/rmark_brownie.inp"))
    assert data.n_animals == pd.read_csv(public("inp/rmark_brownie.inp"), sep="\t")["freq"].sum()
    assert "live-dead" in data.notes[-1]


def test_both_layouts_of_the_weatherloach_agree(public):
    ours, theirs = (zoo.read(public(f"weatherloach{layout}.csv")).to_frame() for layout in ("", "_extbatch"))
    pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize(
    ("name", "records", "tags", "aside"),
    [
        ("ptagis_lemhi.csv", "21,761", 3622, {"duplicate": 634, "before release": 2, "found dead": 19}),
        ("biomark_reader.log", "11", 3, {"test tag": 7}),
        ("biomark_device_manager.txt", "73", 57, {}),
        ("oregon_rfid_new.txt", "238", 12, {}),
        ("oregon_rfid_old.txt", "177", 10, {"duplicate": 3, "unreadable": 1}),
    ],
)
def test_exports(public, name, records, tags, aside):
    data = zoo.read(public(f"detections/{name}"), period="week")
    assert f"has {records} records" in data.notes[0]
    assert (data.n_animals, data.set_aside["reason"].value_counts().to_dict()) == (tags, aside)


def test_the_lemhi_export_through_to_survival_along_the_river(public):
    path = public("detections/ptagis_lemhi.csv")
    data = zoo.read(path, sites=RIVER, between=("2021-07-01", "2022-07-31"))

    raw = pd.read_csv(path).iloc[:, [0, 3, 5, 6]].set_axis(["tag", "event", "site", "time"], axis=1)
    raw["time"] = pd.to_datetime(raw["time"], format="%m/%d/%Y %H:%M")
    marked = raw["tag"].map(raw[raw["event"] == "Mark"].set_index("tag")["time"])
    raw = raw[(raw["time"] >= marked) & (raw["time"] >= "2021-07-01") & (raw["time"] < "2022-08-01")]
    for t, sites in enumerate(RIVER.values()):
        assert set(np.array(data.ids)[data.caught[:, t]]) == set(raw["tag"][raw["site"].isin(sites)])

    # With a rate for each reach and site, the estimates have a closed form in the m-array's sums.
    fit = zoo.fit("cjs", data, phi="~ time", p="~ time", method="ml")
    caught, later = data.caught[:, 1], data.caught[:, 2:].any(axis=1)
    tagged = data.caught[:, 0] & ~data.lost
    at_large = (caught & tagged).sum() + caught.sum() * (tagged & ~caught & later).sum() / (caught & later).sum()
    survival = fit.summary().query("parameter == 'phi'")["estimate"]
    assert survival.iloc[0] == pytest.approx(at_large / tagged.sum(), abs=1e-3)
