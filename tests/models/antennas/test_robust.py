from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, every_history, histories, ml, pointwise, rows, sample

import zoo

LEAST_TRUTH = {"start": 200, "phi": 0.8, "p": 0.4}

SESSIONS, INTERVALS = [[0, 1], [2], [3, 4]], [0, 2, 0.5, 0]
RATES = {
    "phi": [0.7, 0.9],
    "growth": [0.4, 0],
    "emigrate": [0.2, 0.3],
    "stay_away": [0.6, 0.5],
    "p": [[0.3, 0.2], [0.5, 0.4], [0.25, 0.6], [0.45, 0.35], [0.15, 0.55]],
    "c": [0.1, 0.7],
    "p_antenna": [0.2, 0.45],
}
HIDDEN = [*product((0, 1), ("in", "away")), None]


def step(was, now, length):
    if was is None or now is None:
        return float(now is None) if was is None else 1 - RATES["phi"][was[0]] ** length
    grows, away = RATES["growth"][was[0]], RATES["emigrate" if was[1] == "in" else "stay_away"][now[0]]
    chance = RATES["phi"][was[0]] ** length * {0: 1 - grows, 1: grows, -1: 0}[now[0] - was[0]]
    return chance * (away if now[1] == "away" else 1 - away)


def passes(state, cells, session, tagged):
    if state is None or state[1] == "away":
        return float(all(cells[t] == "00" for t in session))
    chance, handled, size = 1, False, state[0]
    for t in session:
        p, hear = RATES["c"][size] if handled else RATES["p"][t][size], RATES["p_antenna"][size] * (tagged or handled)
        chance *= 1 - p if cells[t][0] == "0" else p * (cells[t][0] == "AB"[size])
        chance *= hear if cells[t][1] == "1" else 1 - hear
        handled |= cells[t][0] != "0"
    return chance


def brute_force(history):
    cells = [history[i : i + 2] for i in range(0, 10, 2)]
    first = next(t for t, cell in enumerate(cells) if cell[0] != "0")
    start, state = (
        next(i for i, session in enumerate(SESSIONS) if first in session),
        ("AB".index(cells[first][0]), "in"),
    )
    total = 0
    for path in product(HIDDEN, repeat=2 - start):
        chance, was = 1, state
        for now, session in zip(path, SESSIONS[start + 1 :], strict=True):
            chance, was = chance * step(was, now, INTERVALS[session[0] - 1]) * passes(now, cells, session, True), now
        total += chance
    seen = 1 - passes(state, ["00"] * 5, SESSIONS[start], False)
    return total * passes(state, cells, SESSIONS[start], False) / seen


@pytest.mark.parametrize(("session", "size"), [(0, "A"), (1, "B"), (2, "A")])
def test_matches_brute_force_and_sums_to_one(session, size):
    before, cells = "00" * SESSIONS[session][0], [code + heard for code in "0AB" for heard in "01"]
    texts = [before + rest for rest in every_history(5 - len(before) // 2, cells)]
    texts = [h for h in texts if h[len(before) : 2 * SESSIONS[session][-1] + 2].lstrip("0").startswith(size)]
    chances = {h: chance for h in texts if (chance := brute_force(h)) > 0}
    data = histories(*chances, antenna=True, intervals=INTERVALS)
    found = np.exp(pointwise("robust", data, sizes=["A", "B"], **RATES))
    np.testing.assert_allclose(found, list(chances.values()))
    assert found.sum() == pytest.approx(1)


def test_gradient():
    data = zoo.simulate("robust", start=[99, 99], phi=0.8, p=0.4, growth=0.3, p_antenna=0.3, passes=2, seed=1)
    assert_gradient("robust", data, sizes=["A", "B"], p="~ session + recapture", emigrate="~ size", phi="~ Time")


@pytest.mark.parametrize("fit", [ml, sample])
def test_recovers_truth(fit):
    truth = {"phi": 0.85, "emigrate": 0.25, "stay_away": 0.6, "p": 0.4, "c": 0.25}
    data = zoo.simulate("robust", start=3000, recruits=400, **truth, passes=[3, 2, 4, 3, 3], sessions=5, gaps=2, seed=1)
    assert_recovers(fit("robust", data, c="~ 1"), **truth, abundance=data.truth["abundance"]["abundance"])


@pytest.mark.parametrize("estimator", ["E2", "E3"])
def test_one_capture_pass_and_an_antenna_pass_give_the_abundance_in_the_reach(estimator):
    truth = {"phi": [0.7, 0.9], "growth": [0.3], "emigrate": 0.3, "stay_away": 0.6, "p": 0.3, "p_antenna": [0.3, 0.5]}
    data = zoo.simulate("robust", start=[3000, 2000], recruits=1500, **truth, passes=1, seed=1)
    fit = ml("robust", data, sizes=["A", "B"], phi="~ size", p_antenna="~ size", estimator=estimator)
    assert_recovers(fit, **truth, abundance=data.truth["abundance"]["abundance"])
    assert set(fit.states()["likeliest"]) <= {"A present", "B present", "A away", "B away", "dead"}


def test_marks_example_fits_with_each_kind_of_emigration(public):
    data = zoo.read(public("robust.inp"), intervals=[0, 1, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0])
    settings = {"phi": "~ session", "p": "~ session", "c": "~ session"}
    fits = {kind: ml("robust", data, **settings, emigration=kind) for kind in ("none", "random", "markovian")}
    assert all(fit.converged for fit in fits.values())
    assert fits["none"].loglik + 10 < fits["random"].loglik < fits["markovian"].loglik
    assert zoo.compare(fits).index[0] == "random"
    assert rows(fits["random"], "abundance")["session"].tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("texts", "intervals", "settings", "message"),
    [
        (["110", "011"], [1, 1], {}, "needs antennas, or sessions"),
        (["110", "011"], [0, 0], {}, "Use closed"),
        (["AB0", "0AA"], [0, 1], {"sizes": ["A", "B"]}, "'A' on occasion 1 and 'B' on occasion 2"),
        (["110", "011"], [0, 1], {"emigration": "random", "stay_away": 0.5}, "no part in robust"),
    ],
)
def test_refusals(texts, intervals, settings, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("robust", histories(*texts, intervals=intervals), **settings)


def test_the_full_likelihood_of_a_worked_history():
    rates = {"phi": 0.8, "emigrate": 0.1, "p": 0.5, "emigration": "random", "conditional": False}
    data = histories("1010", intervals=[0, 1, 0])
    assert np.exp(zoo.loglik("robust", data, **rates, N=[1, 1])) == pytest.approx(0.03375)
    assert np.exp(zoo.loglik("robust", data, **rates, N=[3, 1])) == pytest.approx(0.03375 * 3 * 0.25**2)


def test_the_full_likelihood_of_marks_example(public):
    data = zoo.read(public("robust.inp"), intervals=[0, 1, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0])
    fit = ml("robust", data, conditional=False)
    assert (-2 * fit.loglik, fit.n_parameters) == pytest.approx((-17878.440, 9), abs=2e-3)
    found = [estimate(fit, name) for name in ("phi", "emigrate", "stay_away", "p")]
    assert found == pytest.approx([0.8308, 0.1336, 0.1247, 0.6064], abs=1e-4)
    assert rows(fit, "f0")["estimate"].tolist() == pytest.approx([163.4, 125.1, 16.0, 4.3, 52.8], abs=0.06)


@pytest.mark.parametrize("conditional", [True, False])
def test_abundance_by_group(conditional):
    design = {"phi": 0.8, "p": 0.4, "sessions": 3, "seed": 1}
    apart = {sex: zoo.simulate("robust", start=n, **design) for sex, n in (("f", 600), ("m", 200))}
    table = pd.concat(data.to_frame().assign(sex=sex) for sex, data in apart.items())
    data = zoo.read(table, intervals=apart["f"].intervals)
    fit = ml(
        "robust", data, emigration="none", N="~ sex * session" if not conditional else "~ sex", conditional=conditional
    )
    assert_recovers(fit, abundance_group=[each.truth["abundance"]["abundance"] for each in apart.values()])


def test_survival_may_rest_on_what_is_hidden():
    design = {"start": 1500, "p": 0.5, "passes": 2, "sessions": 6}
    apart = [zoo.simulate("robust", phi=phi, **design, seed=seed) for seed, phi in enumerate([0.3, 0.9])]
    table = pd.concat([data.to_frame().assign(sex=sex) for data, sex in zip(apart, "fm", strict=True)])
    table["sex"] = table["sex"].mask(np.arange(len(table)) % 3 == 0)
    data, sizes = zoo.read(table, intervals=apart[0].intervals), sum(d.truth["abundance"]["abundance"] for d in apart)
    for settings in {"phi": "~ sex", "missing": "sex"}, {"phi": "~ mixture", "mixture": 2}:
        fit = ml("robust", data, emigration="none", starts=1, **settings)
        assert_recovers(fit, phi=[0.3, 0.9], p=0.5, abundance=sizes)
    with pytest.raises(zoo.DataError, match="p and N can't depend on sex"):
        zoo.build("robust", data, p="~ sex", missing="sex")


def test_a_short_study_is_told_what_it_can_estimate():
    data = zoo.simulate("robust", start=1500, recruits=300, phi=0.8, p=0.4, emigrate=0.2, sessions=4, seed=1)
    assert "give emigration='random'" in " ".join(ml("robust", data, starts=1).notes)
    assert_recovers(ml("robust", data, emigration="random"), phi=0.8, emigrate=0.2)


def test_survival_has_profile_limits_where_the_animals_may_only_be_away():
    design = {"start": 300, "recruits": 60, "sessions": 5}
    fit = ml("robust", zoo.simulate("robust", **design, phi=0.8, p=0.4, emigrate=0.2, stay_away=0.5, seed=4), starts=1)
    assert rows(fit, "phi")["upper"].item() == pytest.approx(fit.profile("phi")["upper"].item())
    assert rows(fit, "phi")["upper"].item() > 0.9  # Wald's is 0.81
