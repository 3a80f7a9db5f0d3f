"""``multistate`` where a capture may not show the state."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, every_history, histories, ml, pointwise, probability, rows, sample

import zoo

RATES = {
    "phi": [0.6, 0.9],
    "psi": [[0.8, 0.2], [0.35, 0.65]],
    "p": [0.5, 0.3],
    "p_antenna": [0.1, 0.4],
    "initial": [0.3, 0.7],
    "assign": [0.6, 0.25],
    "tag_loss": 0.1,
}
DEAD = 2
TRUTH = {"phi": [0.7, 0.85], "psi": [[0.7, 0.3], [0.2, 0.8]], "p": [0.6, 0.4], "assign": [0.5, 0.8]}


def recorded(state, code):
    return 1 - RATES["assign"][state] if code == "3" else RATES["assign"][state] * (code == "12"[state])


def brute_force(history):
    cells = [history[i : i + 2] for i in range(0, len(history), 2)]
    total = 0
    for start, kept, *path in product((0, 1), (True, False), *[range(3)] * (len(cells) - 1)):
        chance = RATES["initial"][start] * recorded(start, cells[0][0])
        chance, was = (chance * (1 - RATES["tag_loss"]), start) if kept else (chance * RATES["tag_loss"], DEAD)
        for now, (code, heard) in zip(path, cells[1:], strict=True):
            if now == DEAD:
                chance *= (1 if was == DEAD else 1 - RATES["phi"][was]) * (code + heard == "00")
            else:
                chance *= 0 if was == DEAD else RATES["phi"][was] * RATES["psi"][was][now]
                chance *= 1 - RATES["p"][now] if code == "0" else RATES["p"][now] * recorded(now, code)
                chance *= RATES["p_antenna"][now] if heard == "1" else 1 - RATES["p_antenna"][now]
            was = now
        total += chance
    return total


def test_matches_brute_force_and_sums_to_one():
    cells = [code + heard for code in "0123" for heard in "01"]
    for before, later in ("", 2), ("00", 1):
        texts = [first + rest for first in ("10", "20", "30") for rest in every_history(later, cells)]
        data = histories(*(before + text for text in texts), antenna=True)
        found = np.exp(pointwise("multistate", data, unknown="3", **RATES))
        np.testing.assert_allclose(found, list(map(brute_force, texts)))
        assert found.sum() == pytest.approx(1)


def test_a_worked_history():
    rates = {"phi": 0.8, "p": 0.5, "psi": 0, "initial": 0.5, "assign": 0.6}
    assert probability("multistate", histories("31"), unknown=3, places=["1", "2"], **rates) == pytest.approx(0.048)


def test_gradient():
    data = zoo.simulate("multistate", start=[99, 99], recruits=[20, 20], **TRUTH, occasions=4, seed=1)
    assert_gradient("multistate", data, unknown="unknown", initial="~ Time", assign="~ state + time", tag_loss="~ 1")


@pytest.mark.parametrize("fit", [ml, sample])
def test_recovers_truth(fit):
    data = zoo.simulate("multistate", start=[2000, 1000], recruits=[300, 600], **TRUTH, occasions=5, seed=1)
    result = fit("multistate", data, unknown="unknown", phi="~ state", p="~ state", initial="~ time")
    assert_recovers(result, **TRUTH, abundance=data.truth["abundance"]["abundance"])
    assert result.check().status != "fail"


def test_an_unknown_size_lies_between_the_known_ones():
    data = histories("A?B", "?AB", "B?0", "AA?", "??B", freq=5 * np.ones(5, int), states=["A", "B", "?"])
    table = ml("multistate", data, unknown="?", sizes=["A", "B"]).states()
    large = table.pivot(index="row", columns="time", values="B")
    assert 0 < large.loc[1, 2] < 1
    assert (large.loc[2, 1], large.loc[3, 2]) == pytest.approx((0, 1))
    with pytest.raises(zoo.DataError, match="'B' on occasion 1 and 'A' on occasion 3"):
        zoo.build("multistate", histories("B3A"), unknown="3", sizes=["A", "B"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"unknown": "U"}, "no capture has that code. The codes are 1, 2, 3"),
        ({"unknown": "3", "places": ["1", "2", "3"]}, "the states must be others"),
        ({"assign": "~ 1"}, "no part in multistate"),
        ({"unknown": "3", "catch": pd.DataFrame({"1": [3]}, index=[2])}, "known states"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("multistate", histories("132", "310"), **settings)


def test_abundance_is_given_by_group_on_request():
    data = histories("AB0", "0AA", "ABB", "0B0", freq=[4, 6, 2, 3], covariates={"sex": ["f", "f", "m", "m"]})
    fit = ml("multistate", data, p=0.5, N="~ sex")
    found = rows(fit, "abundance_group").query("time == 2").set_index(["sex", "state"])["estimate"]
    np.testing.assert_allclose(found[[("f", "A"), ("f", "B"), ("m", "A"), ("m", "B")]], [12, 8, np.nan, 10])
