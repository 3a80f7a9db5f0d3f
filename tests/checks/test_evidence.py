import numpy as np
import pandas as pd
import pytest
from helpers import histories

import zoo
from zoo.checks import closure
from zoo.checks.evidence import findings


def population(seed, phi=1.0, joining=0, spread=0.0, marked=0.0, just_caught=0.0, passing=0.0, start=600):
    """Capture varies by occasion throughout. The other effects on it are on the logit scale."""
    rng = np.random.default_rng(seed)
    born = np.repeat(np.arange(7), [start, *[joining] * 6])
    own, transient = rng.normal(0, spread, len(born)), rng.random(len(born)) < passing
    alive, caught = born == 0, np.zeros((len(born), 7), bool)
    for t, logit in enumerate([-0.5, 0.3, -1, 0, 0.4, -0.6, 0]):
        now = logit + own + marked * caught.any(axis=1) + just_caught * caught[:, t - 1]
        caught[:, t] = alive & (rng.logistic(size=len(born)) < now)
        alive = (alive & ~transient & (rng.random(len(born)) < phi)) | (born == t + 1)
    return zoo.Histories(caught=caught[caught.any(axis=1)])


def signs(data):
    return {each.sign for each in findings(data)} - {None}


def sightings(data):
    return closure.Sightings(data.caught, data.sampled, data.lost, data.counts, np.zeros(len(data.counts), int))


@pytest.mark.parametrize(
    ("truth", "test"),
    [
        ({}, closure.losses),
        ({"marked": 1.5}, closure.losses),
        ({}, closure.arrivals),
        ({"spread": 1.0}, closure.trap_response),
        ({"marked": -1.0}, lambda animals: closure.unequal_capture(animals, is_open=False)),
        ({"phi": 0.8, "just_caught": 1.0, "passing": 0.3}, lambda animals: closure.unequal_capture(animals, True)),
    ],
)
def test_z_is_standard_normal_where_a_test_should_find_nothing(truth, test):
    z = np.array([test(sightings(population(seed, **truth))) for seed in range(100)])
    assert abs(z.mean()) < 0.35 and 0.75 < z.std() < 1.25


@pytest.mark.parametrize(
    ("truth", "expected"),
    [
        ({}, {"closure"}),
        ({"spread": 1.2}, {"closure", "unequal capture"}),
        ({"marked": -1.5, "start": 3000}, {"closure", "trap response"}),
        ({"phi": 0.8}, {"losses"}),
        ({"phi": 0.8, "joining": 200}, {"losses", "arrivals"}),
        ({"phi": 0.8, "joining": 300, "passing": 0.4}, {"losses", "arrivals", "transients"}),
        ({"phi": 0.8, "joining": 300, "just_caught": -1.2}, {"losses", "arrivals", "trap dependence"}),
        ({"phi": 0.9, "joining": 600, "spread": 1.5}, {"losses", "arrivals", "unequal capture"}),
    ],
)
def test_each_departure_is_found_and_no_other(truth, expected):
    assert sum(signs(population(seed, **truth)) == expected for seed in range(10)) >= 8


def test_pooled_rows_give_what_single_animals_do():
    data = population(1, phi=0.8, joining=100)
    rows, counts = np.unique(data.caught, axis=0, return_counts=True)
    assert findings(zoo.Histories(caught=rows, counts=counts)) == findings(data)


def test_groups_that_differ_are_not_taken_for_unequal_capture():
    caught = np.random.default_rng(1).random((1000, 6)) < np.repeat([0.2, 0.6], 500)[:, None]
    seen = caught.any(axis=1)
    assert "unequal capture" in signs(zoo.Histories(caught=caught[seen]))
    assert signs(zoo.Histories(caught=caught[seen], covariates={"sex": np.repeat(["f", "m"], 500)[seen]})) == {
        "closure"
    }


def test_animals_that_were_removed_are_not_taken_for_losses():
    data = zoo.simulate("popan", N=2000, phi=1.0, p=0.4, entry=0.0, removal=0.3, seed=1)
    assert "closure" in signs(data)


@pytest.mark.parametrize(
    ("occasions", "sign"),
    [
        ([1981, 1982, 1983], "years"),
        (["1981/82", "1982/83", "1983/84"], "years"),
        (["2021-07-01", "2021-07-02", "2021-07-03"], "days"),
        (["2020-12-30", "2020-12-31", "2021-01-01"], "days"),
        (["2021-03-01", "2021-06-01", "2021-09-01"], None),
        (pd.DataFrame({"occasion": ["a", "b", "c"], "year": [2001, 2004, 2007]}), "years"),
        ([1, 2, 3], None),
    ],
)
def test_the_span_is_read_from_the_occasions(occasions, sign):
    assert findings(histories("110", "011", "101", occasions=occasions))[0].sign == sign


def test_the_design_is_seen():
    assert {"sessions"} <= signs(zoo.example("robust"))
    assert {"states", "antennas"} <= signs(zoo.example("multistate"))
    assert {"set releases", "years"} <= signs(zoo.example("cjs"))
    assert "sparse" in signs(histories("110", "011", "100", freq=[3, 4, 50]))
    assert "no recaptures" in signs(histories("100", "010"))
    for retention, expected in ((0.8, {"two tags", "lost tags"}), (1.0, {"two tags"})):
        data = zoo.simulate("jstl", N=300, phi=0.8, p=0.5, retention=retention, seed=1)
        assert signs(data) & {"two tags", "lost tags"} == expected
