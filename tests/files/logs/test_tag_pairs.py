"""Logs with a column for each of two tags. All records here are made up."""

import numpy as np
import pandas as pd
import pytest
from test_logs import log_of, reasons

import zoo

SEALS = """left_tag,right_tag,date,sex
A1,A2,2020-01-05,f
A2,,2021-01-05,f
A2,C1,2021-01-05,f
C1,D2,2023-01-05,f
B1,B1,2020-01-06,m
?,B1,2021-01-06,m
B1,none,2022-01-06,m
,,2022-01-07,f
"""


def test_an_animal_is_followed_through_its_replaced_tags(read_text):
    data = read_text(SEALS, period="year", covariates=["sex"])
    assert (data.ids, reasons(data)) == (("A1", "B1"), {9: "no tag"})
    assert data.tags.tolist() == [[3, 2, 0, 1], [3, 2, 1, 0]]
    assert data.tags_added.tolist() == [[0, 1, 0, 2], [0, 0, 0, 0]]
    assert data.tags_unseen.tolist() == [[0, 0, 0, 0], [0, 1, 0, 0]]
    renamed = read_text(SEALS.replace("left_tag,right_tag", "x,y"), period="year", columns={"tag": ["x", "y"]})
    assert renamed.texts() == data.texts()


def test_a_simulated_study_in_any_order_and_in_two_files():
    rng, n, years = np.random.default_rng(1), 60, 6
    seen, added, records = np.zeros((n, years), int), np.zeros((n, years), int), []
    for animal in range(n):
        worn = [f"{animal:02}L0", f"{animal:02}R0"]
        seen[animal, 0] = 3
        records.append((*worn, 2000))
        for t in range(1, years):
            worn = [code if rng.random() < 0.8 else "" for code in worn]
            if any(worn) and rng.random() < 0.6:
                seen[animal, t] = bool(worn[0]) + 2 * bool(worn[1])
                if not all(worn) and rng.random() < 0.7:
                    added[animal, t] = 3 - seen[animal, t]
                    worn[worn.index("")] = f"{animal:02}N{t}"
                records.append((*rng.permutation(worn), 2000 + t))
    log = pd.DataFrame(records, columns=["tag1", "tag2", "year"]).sample(frac=1, random_state=1)
    data = zoo.read([log[:70], log[70:]])
    assert (data.tags.tolist(), data.tags_added.tolist()) == (seen.tolist(), added.tolist())


def test_an_animal_with_a_name_is_known_without_its_tags():
    log = log_of("Ann,A,B,1", "Ann,,,2", "Ann,C,,3", columns="animal tag1 tag2 year")
    assert zoo.read(log).tags is None
    data = zoo.read(log, tags=2)
    assert (data.caught.all(), data.tags.tolist(), data.tags_added.tolist()) == (True, [[3, 0, 0]], [[0, 0, 1]])


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (["Ann,A,B,1", "Ann,A,,2", "Ann,A,B,3"], r"row 3, tag Ann: it has B, which it lacked.*write \?"),
        (["Ann,A,B,1", "Bob,A,C,2"], "Ann, Bob share a tag"),
    ],
)
def test_refusals(records, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.read(log_of(*records, columns="animal tag1 tag2 year"), tags=2)


def test_the_remedy_for_a_tag_that_returns():
    data = zoo.read(log_of("A,B,1", "A,?,2", "A,B,3", columns="tag1 tag2 year"))
    assert (data.tags.tolist(), data.tags_unseen.tolist()) == ([[3, 1, 3]], [[0, 2, 0]])


@pytest.mark.parametrize(
    ("columns", "records"),
    [
        ("year tag1 tag2 new_tag1 new_tag2", ["1,,,A,B", "2,A,,,C", "3,C,,,D", "4,D,C,,"]),
        ("year tag1 tag2 new_tag", ["1,A,B,", "2,A,,C", "3,,C,D", "4,D,C,"]),
    ],
)
def test_the_tags_put_on_may_have_columns_of_their_own(columns, records):
    data = zoo.read(log_of(*records, columns=columns))
    assert (data.ids, data.texts()) == (("A",), ["11 10>11 01>11 11"])


def test_a_tag_that_is_replaced_while_it_is_still_on():
    for records in (["2,A,B", "2,C,B"], ["2,C,B", "2,A,B"]):
        assert zoo.read(log_of("1,A,B", *records, "3,C,B", columns="year tag1 tag2")).texts() == ["11 11>r1 11"]
    with pytest.raises(zoo.DataError, match="row 2: .*which one it replaced.*new_tag1, new_tag2"):
        zoo.read(log_of("1,A,B,", "2,A,B,C", columns="year tag1 tag2 new_tag"))
    mended = log_of("1,A,B,,", "2,A,B,C,", "3,C,B,,", columns="year tag1 tag2 new_tag1 new_tag2")
    assert zoo.read(mended).texts() == ["11 11>r1 11"]


def test_columns_that_only_say_whether_each_tag_was_on():
    log = log_of("7,1,Y,Y", "7,2,Y,N", "7,3,?,N", "8,2,Y,Y", "8,3,N,Y", columns="id year left_tag right_tag")
    assert zoo.read(log, tags=2).texts() == ["1110u0", "001101"]
    with pytest.raises(zoo.DataError, match="Name the animals"):
        zoo.read(log.drop(columns="id"))


def test_one_tag_at_a_time_is_followed_through_its_replacements():
    later = log_of("C,4", "Z,4", columns="tag year")
    for column, records in (("new_tag", [",A,1", "A,B,2", "B,C,3"]), ("old_tag", ["A,,1", "B,A,2", "C,B,3"])):
        data = zoo.read([log_of(*records, columns=f"tag {column} year"), later])
        assert dict(zip(data.ids, data.texts(), strict=True)) == {"A": "1111", "Z": "0001"}
    assert zoo.read(log_of("A,Y,1", "B,Y,1", "A,N,2", columns="tag new_tag year")).ids == ("A", "B")
    with pytest.raises(zoo.DataError, match="'red' beside 2 different tags"):
        zoo.read(log_of("A,red,1", "B,red,2", columns="tag new_tag year"))
