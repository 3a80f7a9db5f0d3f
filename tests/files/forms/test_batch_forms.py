"""One study of batch marks, typed in many ways."""

import random

import numpy as np
import pandas as pd
import pytest
from test_fuzz import CASES, damaged

import zoo

RELEASES, RECAPTURES = [40, 30, 20], [[0, 3, 2, 1], [0, 0, 4, 0], [0, 0, 0, 2]]
DATES = ["2021-05-03", "2021-05-17", "2021-05-24", "2021-06-21"]
COLOURS = ["red", "blue", "green"]
COUNTS = [(b, t, n) for b, row in enumerate(RECAPTURES) for t, n in enumerate(row) if n]
BY_NUMBER = "batch,released\n1,40\n2,30\n3,20\n"
BY_DATE = "colour,date,released\nRed,2021-05-03,40\nBlue,2021-05-17,30\nGreen,2021-05-24,20\n"
FISH = "".join(f"{DATES[t]},{COLOURS[b]}\n" * n for b, t, n in COUNTS)
MARKED = "".join(f"{DATES[b]},{COLOURS[b]},N\n" * n for b, n in enumerate(RELEASES))

NUMBERED = {
    "column": ("batch,released,2,3,4\n1,40,3,2,1\n2,30,,4,0\n3,20,,,2\n", None),
    "column, zeros before": ("batch,released,2,3,4\n1,40,3,2,1\n2,30,0,4,0\n3,20,0,0,2\n", None),
    "column, colours": ("Colour,Number released,t2,t3,t4\nred,40,3,2,1\nblue,30,,4,0\ngreen,20,,,2\n", None),
    "column and diagonal": ("colour,released,1,2,3,4\nred,40,40,3,2,1\nblue,30,,30,4,0\ngreen,20,,,20,2\n", None),
    "column and occasion": (
        "colour,release_occasion,released,2,3,4\nblue,2,30,0,4,0\nred,1,40,3,2,1\ngreen,3,20,0,0,2\n",
        None,
    ),
    "row": ("batch,1,2,3,4\nreleased,40,30,20,\n1,,3,2,1\n2,,,4,0\n3,,,,2\n", None),
    "row, colours": ("batch,1,2,3,4\nred,0,3,2,1\nblue,0,0,4,0\ngreen,0,0,0,2\nReleases,40,30,20,0\n", None),
    "row, by occasion": ("occasion,red,blue,green\nreleased,40,30,20\n2,3,,\n3,2,4,\n4,1,0,2\n", None),
    "table": ("batch,2,3,4\n1,3,2,1\n2,,4,0\n3,,,2\n", BY_NUMBER),
    "mapping": ("colour,2,3,4\nred,3,2,1\nblue,,4,0\ngreen,,,2\n", dict(zip(COLOURS, RELEASES, strict=True))),
    "counts and table": ("batch,occasion,count\n" + "".join(f"{b + 1},{t + 1},{n}\n" for b, t, n in COUNTS), BY_NUMBER),
    "counts with released": (
        "batch,released,occasion,recaptures\n" + "".join(f"{b + 1},{RELEASES[b]},{t + 1},{n}\n" for b, t, n in COUNTS),
        None,
    ),
}
DATED = {
    "fish and table": ("date,colour\n" + FISH, BY_DATE),
    "fish and rows": (
        "Date,Color,length\n" + FISH.replace("\n", ",51\n"),
        list(zip(COLOURS, DATES, RELEASES, strict=False)),
    ),
    "fish, marked too": ("date,colour,recapture\n" + MARKED + FISH.replace("\n", ",Y\n"), None),
    "events": (
        "date,colour,event,count\n"
        + "".join(f"{DATES[b]},{COLOURS[b]},release,{n}\n" for b, n in enumerate(RELEASES))
        + "".join(f"{DATES[t]},{COLOURS[b]},recapture,{n}\n" for b, t, n in COUNTS),
        None,
    ),
    "two columns": (
        "date,colour,released,recaptured\n"
        + "".join(f"{DATES[b]},{COLOURS[b]},{n},\n" for b, n in enumerate(RELEASES))
        + "".join(f"{DATES[t]},{COLOURS[b]},0,{n}\n" for b, t, n in COUNTS),
        None,
    ),
    "outings": (
        "date,colour,released,red,blue,green\n"
        "3/5/2021,red,40,,,\n17/5/2021,blue,30,3,,\n24/5/2021,green,20,2,4,\n21/6/2021,,,1,0,2\n",
        None,
    ),
    "dated columns": (f"batch,{','.join(DATES)}\nred,40,3,2,1\nblue,,30,4,0\ngreen,,,20,2\n", None),
    "dated columns and table": (f"colour,{','.join(DATES[1:])}\nred,3,2,1\nblue,,4,0\ngreen,,,2\n", BY_DATE),
    "trips with dates": (
        "trip,date,colour\n" + "".join(f"{t + 1},{DATES[t]},{COLOURS[b]}\n" * n for b, t, n in COUNTS),
        "colour,trip,date,released\nred,1,2021-05-03,40\nblue,2,2021-05-17,30\ngreen,3,2021-05-24,20\n",
    ),
}
FORMS = NUMBERED | DATED


@pytest.fixture
def read(read_text, tmp_path):
    def with_releases(text, releases=None, **options):
        if isinstance(releases, str | bytes):
            (tmp_path / "releases.csv").write_bytes(releases.encode() if isinstance(releases, str) else releases)
            releases = tmp_path / "releases.csv"
        return read_text(text, releases=releases, **options)

    return with_releases


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_study_and_can_be_written(read, form, tmp_path):
    data = read(*FORMS[form])
    data.to_csv(tmp_path / "plain.csv")
    for each in (data, zoo.read(tmp_path / "plain.csv")):
        order = each.released_on.argsort()
        assert each.released_on[order].tolist() == [0, 1, 2]
        assert (each.releases[order].tolist(), each.recaptures[order].tolist()) == (RELEASES, RECAPTURES)
        assert each.intervals.tolist() == ([1, 0.5, 2] if form in DATED else [1, 1, 1])
        assert each.sampled.all()
    assert ("survival is per 14 days" in str(data)) == (form in DATED)


def test_intervals_that_are_given_overrule_the_dates(read):
    assert read(*DATED["fish and table"], intervals=[14, 7, 28]).intervals.tolist() == [14, 7, 28]


def test_one_files_dates_settle_the_order_of_the_others(read):
    data = read("date,colour\n17/05/2021,red\n17/05/2021,red\n", "colour,date,released\nred,03/05/2021,9\n")
    assert data.occasions.index.tolist() == DATES[:2]


def test_trips_of_several_days(read):
    trips = pd.DataFrame({"start": ["2021-05-01", "2021-05-11", "2021-05-21"], "flow": [3, 4, 5]})
    trips["end"] = ["2021-05-02", "2021-05-12", "2021-05-22"]
    fish, releases = (
        "date,colour\n2021-05-21,red\n2021-05-22,red\n",
        [("red", "2021-05-01", 5), ("red", "2021-05-02", 4)],
    )
    data = read(fish, releases, occasions=trips)
    assert (data.releases.tolist(), data.recaptures.tolist()) == ([9], [[0, 0, 2]])
    assert data.occasions["flow"].tolist() == [3, 4, 5]
    assert "Occasion 2021-05-11 has no recaptures" in str(data)
    with pytest.raises(zoo.DataError, match=r"line 4: 2021-05-25 is in none"):
        read(fish + "2021-05-25,red\n", releases, occasions=trips)


def test_the_unmarked_catch(read):
    same_list = read("date,colour,recapture\n" + MARKED + FISH.replace("\n", ",Y\n") + f"{DATES[1]},none,N\n" * 2)
    assert same_list.unmarked.tolist() == [40, 32, 20, 0]
    apart = read("date,colour\n" + FISH + f"{DATES[1]},unmarked\n" * 33 + f"{DATES[3]},None\n" * 5, BY_DATE)
    assert apart.unmarked.tolist() == [40, 33, 20, 5]


def test_a_last_batch_needs_no_row_of_recaptures(read):
    assert read(NUMBERED["table"][0], BY_NUMBER + "4,25\n").releases.tolist() == [*RELEASES, 25]


@pytest.mark.parametrize(
    "text",
    [
        "batch,2,3,4\n1,3,2,1\n2,,4,0\n3,,,2\n",
        "batch,1,2,3,4\n1,,3,2,1\n2,,,4,0\n3,,,,2\nunmarked,40,30,20,9\n",
        "batch,2002,2003\n2001,3,2\n2002,,4\n",
        "batch,t2,t3\nred,3,2\nblue,,4\n",
        "batch,1,2,3\nred,,3,2\nblue,,,4\n",
        "batch,May,June,July\nred,3,5,1\nblue,,4,2\n",
        "date,colour\n" + FISH,
        "batch,date,count\nred,2021-05-17,3\nred,2021-05-24,2\n",
    ],
)
def test_recaptures_without_releases_are_refused(read, text):
    with pytest.raises(zoo.DataError, match="in a table of their own as `releases`"):
        read(text)


def test_where_nothing_shows_that_releases_are_missing_the_reading_is_stated(read):
    assert "first count of each batch is taken as the number released" in str(read("batch,May,June\nred,5,3\n"))


@pytest.mark.parametrize(
    ("text", "releases", "message"),
    [
        ("date,colour\n2021-05-17,rde\n", BY_DATE, "line 2: batch rde has no release; those released are Red, Blue"),
        ("date,colour\n2021-05-17,blue\n", BY_DATE, "line 2: batch blue|Blue has 1 recaptures on occasion 2021-05-17"),
        ("date,colour\n2021-05-10,blue\n", BY_DATE, "which is not after its release"),
        ("date,colour\n" + FISH, BY_DATE + "red,2021-06-21,9\n", "line 5: batch [Rr]ed was released already"),
        ("date,colour\n" + FISH, {"red": 40, "blue": 30, "green": 20}, "isn't clear when each batch was released"),
        ("date,colour,fish\n2021-05-17,red,3\n", BY_DATE, "'fish' may hold counts"),
        ("date,colour\n2021-05-17,red\n2021-05-17,\n", BY_DATE, "line 3: the batch has no name"),
        ("colour,released,2,3\nred,40,3,2\nblue,30,0,4\n", None, "isn't clear when"),
        ("batch,2,3,4\n1,3,2,1\n3,,,2\n", BY_NUMBER, "releases.csv, line 3: batch 2 is not among the recaptures"),
        (NUMBERED["column"][0], BY_NUMBER, "gives them too"),
        ("batch,1,2,3\nreleased,40,,\nred,,3,2\nblue,,,4\n", None, "1 releases for 2 batches"),
        ("date,colour,event\n2021-05-03,red,release\n2021-05-17,red,dead\n", None, "line 3: column 'event' is 'dead'"),
        (NUMBERED["table"][0], 7, "`releases` needs a table"),
    ],
)
def test_refusals(read, text, releases, message):
    with pytest.raises(zoo.DataError, match=message):
        read(text, releases)


def test_the_remedies_for_an_unknown_column_work(read):
    text = "date,colour,fish\n2021-05-17,red,3\n"
    assert read(text, BY_DATE, columns={"count": "fish"}).recaptures.sum() == 3
    assert read(text, BY_DATE, columns={"count": None}).recaptures.sum() == 1


def test_a_late_first_release_survives_writing(tmp_path):
    data = zoo.Batches(releases=[5], released_on=[1], names=("red",), recaptures=[[0, 0, 2]])
    data.to_csv(tmp_path / "late.csv")
    assert np.array_equal(zoo.read(tmp_path / "late.csv").recaptures, data.recaptures)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_damaged_files_give_data_or_a_message(read, form):
    (text, releases), chance = FORMS[form], random.Random(form)
    for i in range(CASES // 4):
        case = (text, damaged(releases.encode(), chance)) if i % 2 and isinstance(releases, str) else None
        case = case or (damaged(text.encode(), chance), releases)
        try:
            assert len(read(*case).to_frame())
        except zoo.DataError as error:
            assert ".csv" in str(error) or "`" in str(error), case
        except Exception as error:
            error.add_note(repr(case))
            raise
