"""How retagging, and tags that weren't seen, are written."""

import pickle
import random

import numpy as np
import pytest
from helpers import histories
from test_fuzz import CASES, damaged

import zoo

SAMPLES = {
    "retagged": ("ch,freq\n11 10>11 11>r1 1u,2\n00 10 10>11 01,-1\n11 .. u1 -->11,3\n", {"tags": 2}),
    "counted": ("ch\n2 1>2 1 0\n0 1 ->2 2\n", {"tags": "count"}),
    "columns": ("y1,y2,y3\n11,10>11,01\n00,11,u1\n", {"tags": 2}),
    "marked": ('ch\n"++,+u,+-"\n"0,++,u-"\n', {}),
    "as seen": ("ch\n11 10 01\n10 10 11\n", {"tags": 2, "retagged": True}),
}


def test_what_the_codes_mean():
    data = histories("11 10>11 11>r1 1u 00 u0", tags=2)
    assert data.tags.tolist() == [[3, 1, 3, 1, 0, 0]]
    assert data.tags_added.tolist() == [[0, 2, 1, 0, 0, 0]]
    assert data.tags_unseen.tolist() == [[0, 0, 0, 2, 0, 1]]
    assert data.tags_released.tolist() == [[3, 3, 3, 1, 0, 0]]
    assert data.caught.tolist() == [[True, True, True, True, False, True]]


@pytest.mark.parametrize(
    ("typed", "options", "plain"),
    [
        ("00>111010>1111>11", {"tags": 2}, "11 10 10>11 11"),
        ("11, 1?, 10 > 11, U1", {"tags": 2}, "11 1u 10>11 u1"),
        ("21>21", {"tags": "count"}, "2 1>2 1"),
        ("++,u+,0,uu", {}, "11u100uu"),
        ("111X", {"tags": 2}, "21"),
        ("10 10 01 1u 00 11", {"tags": 2, "retagged": True}, "10 10>11 01>11 1u 00 11"),
        ("2112", {"tags": "count", "retagged": True}, "2 1>2 1>2 2"),
    ],
)
def test_other_spellings(typed, options, plain):
    assert histories(typed, **options).texts() == [plain]


@pytest.mark.parametrize("name", SAMPLES)
def test_they_survive_writing_and_pickling(read_text, tmp_path, name):
    data = read_text(SAMPLES[name][0], **SAMPLES[name][1])
    data.to_csv(tmp_path / "plain.csv")
    for again in (zoo.read(tmp_path / "plain.csv"), pickle.loads(pickle.dumps(data))):
        for field in ("caught", "sampled", "lost", "tags", "tags_added", "tags_unseen", "tags_counted"):
            assert np.array_equal(getattr(again, field), getattr(data, field)), field


@pytest.mark.parametrize(
    ("typed", "options", "message"),
    [
        ("11 10 11", {"tags": 2}, r"occasion 3 it carries a tag that it lacked.*retagged=True.*10>11"),
        ("11 10 1u u1", {"tags": 2}, "occasion 4 it carries a tag that it lacked"),
        ("212", {"tags": "count"}, "1>2"),
        ("1u 11", {"tags": 2}, "occasion 1 it was first caught, and one of its tags wasn't seen"),
        ("11 1u>11", {"tags": 2}, "'1u>11' on occasion 2"),
        ("11 11>10", {"tags": 2}, "'11>10' on occasion 2"),
        ("11 10>11", {"tags": 2, "retagged": True}, "Leave it out"),
        ("110", {"retagged": True}, "Give tags=2"),
    ],
)
def test_refusals(typed, options, message):
    with pytest.raises(zoo.DataError, match=message):
        histories(typed, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files_give_data_or_a_message(read_text, name):
    (text, options), chance = SAMPLES[name], random.Random(name)
    for _ in range(CASES // 2):
        case = damaged(text.encode(), chance)
        try:
            assert len(read_text(case, **options).to_frame())
        except zoo.DataError as error:
            assert "data.csv" in str(error) or "`" in str(error), case
        except Exception as error:
            error.add_note(repr(case))
            raise
