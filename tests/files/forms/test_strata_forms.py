import pandas as pd
import pytest

import zoo

BARE = "5,3,0,22\n0,4,6,30\n50,60,70,0\n"
LABELLED = "release_stratum,1,2,3,never\n1,5,3,0,22\n2,0,4,6,30\nunmarked,50,60,70,0\n"
LISTED = "release_stratum,recovery_stratum,freq\n2,3,6\n1,1,5\n1,2,3\n2,2,4\n1,,22\n2,never,30\n,1,50\n,2,60\nNA,3,70\n"


@pytest.mark.parametrize(
    "text",
    [
        BARE,
        "Smolts, 2021\n\n 5 , 3 , 0 , 22\n 0 , 4 , 6 , 30\n50 , 60 , 70 , NA\n",
        "5\t3\t0\t22\n0\t4\t6\t30\n50\t60\t70\n",
        "5, 3, 0, 22\n0, 4, 6, 3.0E+01\n50, 60, 70, 0\n",
        LABELLED,
        LABELLED.replace("1,2,3", "1.0,2.0,3.0"),
        "Week;1;2;3;Not recovered\n1;5;3;;22\n2;;4;6;30\nUnmarked;50;60;70;\n",
        "stratum,released,1,2,3\n1,30,5,3,0\n2,40,0,4,6\ncaught,,55,67,76\n",
        LISTED,
    ],
)
def test_each_layout_gives_the_same_table(read_text, text):
    assert read_text(text).to_frame().to_csv(index=False, lineterminator="\n") == LABELLED


def test_labels_and_covariates_are_written_and_read_back(read_text, tmp_path):
    text = "release_stratum,early,late,never\nupper,5,3,22\nlower,1,4,30\nunmarked,50,60,\n"
    data = read_text(text, occasions=pd.DataFrame({"stratum": ["upper", "lower"], "flow": [1.5, 3]}))
    data.to_csv(tmp_path / "out.csv")
    again = zoo.read(tmp_path / "out.csv")
    assert (again.release_strata, again.recovery_strata) == (("upper", "lower"), ("early", "late"))
    assert again.covariates["flow"].tolist() == [1.5, 3]
    assert zoo.read(pd.DataFrame([[5, 22], [50, 0]])).released.tolist() == [27]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LABELLED.replace("unmarked", "3"), "line 4: .*last row is named `unmarked`"),
        (LABELLED.replace("0,4,6", "0,-4,6"), "line 3, release stratum 2: a count of recaptures is -4"),
        (LABELLED.replace("50,60", "50,"), "the catch in '2' is empty"),
        (LABELLED.replace("\n2,", "\n1,"), "Give each one of its own"),
        ("stratum,released,1\n1,3,5\nunmarked,,50\n", "5 were recaptured, but 3 released"),
        ("stratum,released,1\n1,30,5\ncaught,,4\n", "unmarked catch in recovery stratum 1 is -1"),
        (LISTED.replace(",1,50", "0,1,50"), "line 8: release_stratum is 0"),
        ("release_stratum,recovery_stratum,freq\n1,1,5\n", "needs rows with 'release_stratum' empty"),
        (BARE.removeprefix("5"), "no known header"),
        (BARE.replace("5", "#DIV/0!", 1), "no known header"),
        ("101,1,0,1\n102,0,1,1\n103,1,1,0\n", "no known header"),
    ],
)
def test_refusals(read_text, text, message):
    with pytest.raises(zoo.DataError, match=message):
        read_text(text)
