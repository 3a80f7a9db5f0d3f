from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, every_history, histories, ml, pointwise, rows, sample

import zoo
from zoo.models.antennas.multistate import LONG_LIVED

LEAST_TRUTH = {"start": [100, 100], "phi": 0.8, "p": 0.5, "growth": 0.3}

# Two sizes in a river and in a lake, of which only a share is sampled.
LAYOUT = {"sizes": ["small", "large"], "places": ["river", "lake"], "partly_sampled": ["lake"]}
CODES = {"A": "small river", "B": "large river", "C": "small lake", "D": "large lake"}
RATES = {
    "phi": [0.6, 0.8, 0.7, 0.9],
    "growth": [0.3, 0, 0.5, 0],
    "psi": [[0.8, 0.2], [0.6, 0.4], [0.1, 0.9], [0.35, 0.65]],
    "tau": 0.4,
    "p": [0.5, 0.3, 0.2, 0.45],
    "p_antenna": [0.1, 0.4, 0.3, 0.6],
    "tag_loss": 0.1,
}
INTERVALS = [0.5, 2, 1]
HIDDEN = [(size, site) for site in ("river", "lake", "beyond") for size in (0, 1)] + [None]


def step(was, now, length):
    if was is None:
        return float(now is None)
    (size, site), in_lake = was, was[1] != "river"
    survives = RATES["phi"][2 * in_lake + size] ** length
    if now is None:
        return 1 - survives
    grows = RATES["growth"][2 * in_lake + size]
    chance = survives * {0: 1 - grows, 1: grows, -1: 0}[now[0] - size]
    chance *= RATES["psi"][2 * in_lake + now[0]][now[1] != "river"]
    if in_lake:
        return chance * (now[1] in (site, "river"))
    return chance * {"river": 1, "lake": RATES["tau"], "beyond": 1 - RATES["tau"]}[now[1]]


def shows(state, cell):
    if state is None or state[1] == "beyond":
        return float(cell == "00")
    k = 2 * (state[1] == "lake") + state[0]
    caught = 1 - RATES["p"][k] if cell[0] == "0" else RATES["p"][k] * (cell[0] == "ABCD"[k])
    return caught * (RATES["p_antenna"][k] if cell[1] == "1" else 1 - RATES["p_antenna"][k])


def each_path(history, first=0):
    cells = [history[i : i + 2] for i in range(0, len(history), 2)]
    released = HIDDEN["ABCD".index(cells[0][0])]
    for kept, *path in product([True, False], *[HIDDEN] * (len(cells) - 1)):
        chance, was = (1 - RATES["tag_loss"], released) if kept else (RATES["tag_loss"], None)
        for now, cell, length in zip(path, cells[1:], INTERVALS[first:], strict=False):
            chance, was = chance * step(was, now, length) * shows(now, cell), now
        yield (released, *path), chance


def brute_force(history):
    return sum(chance for _, chance in each_path(history))


def read(*texts, **options):
    return histories(*texts, antenna=True, intervals=INTERVALS[: len(texts[0]) // 2 - 1], **options)


def test_matches_brute_force_and_sums_to_one():
    cells = [code + heard for code in "0ABCD" for heard in "01"]
    for release in ("A0", "C0", "D0"):
        chances = {h: brute_force(h) for h in (release + rest for rest in every_history(2, cells))}
        texts = [h for h, chance in chances.items() if chance > 0]
        found = np.exp(pointwise("multistate", read(*texts), **LAYOUT, codes=CODES, **RATES))
        np.testing.assert_allclose(found, [chances[h] for h in texts])
        assert found.sum() == pytest.approx(1)


def nearly_fixed(data):
    """A fit at RATES: only tau is free, and its prior pins it."""
    settings = {**LAYOUT, **RATES, "codes": CODES, "tau": "~ 1", "priors": {"tau": "Beta(4000000, 6000000)"}}
    return sample("multistate", data, **settings, chains=2)


def test_states_are_smoothed_and_the_likeliest_path_is_found():
    texts = ["A0010001", "A00000D1", "C0000000", "B0D00100", "A0000100"]
    table = nearly_fixed(read(*texts)).states()
    names = [*CODES.values(), "small lake (unsampled)", "large lake (unsampled)", "dead"]
    for row, history in enumerate(texts):
        paths, expected = list(each_path(history)), np.zeros((4, 7))
        for path, chance in paths:
            expected[range(4), list(map(HIDDEN.index, path))] += chance
        own = table[table["row"] == row + 1]
        np.testing.assert_allclose(own[names], expected / expected.sum(axis=1, keepdims=True), atol=1e-4)
        best = max(paths, key=lambda pair: pair[1])[0]
        assert own["likeliest"].tolist() == [names[HIDDEN.index(state)] for state in best]


def test_e3_follows_equations_2_7_to_2_12():
    texts, freq = ["A001B1", "A0A001", "00A001", "B001D0", "C00001", "00C000", "0000A0", "00B000"], np.arange(3, 11)
    fit = ml("multistate", read(*texts, freq=freq), **LAYOUT, codes=CODES, **RATES | {"tag_loss": "~ 1"})
    marked, unmarked = np.zeros(4), np.zeros(4)
    for history, n in zip(texts, freq, strict=True):
        if history[4:] == "01":
            paths = list(each_path(history.lstrip("0"), first=int(history[0] == "0")))
            weights = [sum(chance for path, chance in paths if path[-1] == state) for state in HIDDEN[:4]]
            marked += n * np.array(weights) / sum(weights)
        elif history[4] != "0":
            (unmarked if history[:4] == "0000" else marked)["ABCD".index(history[4])] += n
    p, heard = np.array(RATES["p"]), np.array(RATES["p_antenna"])
    expected = (unmarked / p + marked / (1 - (1 - p) * (1 - heard))) / [1, 1, 0.4, 0.4]
    found = rows(fit, "abundance").query("time == 3")
    np.testing.assert_allclose(found["estimate"], np.where([1, 1, 0, 1], expected, np.nan))
    assert found["note"].iloc[2] == "none caught, so no estimate"


def test_gradient_with_forbidden_moves_and_an_unobservable_place():
    psi = [[0.6, 0.3, 0, 0.1], [0.2, 0.5, 0.3, 0], [0, 0.4, 0.6, 0], [0.5, 0, 0, 0.5]]
    data = zoo.simulate("multistate", start=[99] * 4, phi=0.8, p=[0.5, 0.5, 0.5, 0], psi=psi, occasions=5, seed=1)
    settings = {"unobservable": ["D"], "forbidden": ["A>C", "C>A", "B>D", "C>D", "D>B", "D>C"]}
    assert_gradient("multistate", data, **settings, p="~ state + time", tag_loss="~ 1")
    assert_gradient("multistate", data, **settings, psi="~ to + Time")
    fit = ml("multistate", data, **settings)
    assert len(rows(fit, "psi")) == 16 - 6
    b, draws = fit._results.built
    assert (draws(b.likelihoods[0].process.transition)[..., 0, 2] == 0).all()


@pytest.mark.parametrize(
    ("file", "deviance", "phi", "p"),
    [("geese.inp", 73693.267, [0.6539, 0.6849, 0.6711], [0.4715, 0.4081, 0.3380]), ("mssurv.inp", 30443.705, [], [])],
)
def test_public_data(public, file, deviance, phi, p):
    fit = ml("multistate", zoo.read(public(file)), phi="~ state", p="~ state")
    assert -2 * fit.loglik == pytest.approx(deviance, abs=1e-3)
    for name, known in {"phi": phi, "p": p}.items():
        assert rows(fit, name)["estimate"].tolist()[: len(known)] == pytest.approx(known, abs=1e-4)


def test_one_state_is_cjs(dipper):
    assert zoo.compare({name: ml(name, dipper) for name in ("cjs", "multistate")})["delta"].max() < 1e-6


@pytest.mark.parametrize("fit", [ml, sample])
def test_recovers_truth(fit):
    truth = {"phi": [0.7, 0.85, 0.8], "psi": [[0.7, 0.3, 0], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]], "p": [0.5, 0.3, 0.4]}
    data = zoo.simulate("multistate", start=[900] * 3, recruits=400, **truth, tag_loss=0.1, p_antenna=0.3, seed=1)
    result = fit("multistate", data, phi="~ state", p="~ state", tag_loss="~ 1", forbidden=["A>C"])
    truth["psi"] = np.delete(truth["psi"], 2)
    assert_recovers(result, **truth, tag_loss=0.1, p_antenna=0.3, abundance=data.truth["abundance"]["abundance"])


def test_the_twelve_state_model_recovers_the_sampled_share_and_the_whole_river():
    grow = np.eye(4) * [0.6, 0.7, 0.8, 1] + np.eye(4, k=1) * [0, 0.4, 0.3, 0.2]
    move = [[0.7, 0.3 * 0.4, 0.3 * 0.6], [0.2, 0.8, 0], [0.2, 0, 0.8]]
    names = [f"{size} {site}" for site in ("LCR", "CR", "beyond") for size in "abcd"]
    start, recruits = np.kron([1000, 600, 900], [1] * 4), np.kron([1000, 600, 900], [1, 0, 0, 0])
    p = np.repeat([0.4, 0.3, 0], 4)
    truth = {"start": start, "recruits": recruits, "phi": 0.8, "p": p, "p_antenna": p / 2, "psi": np.kron(move, grow)}
    data = zoo.simulate("multistate", **truth, states=names, seed=1)
    layout = {"sizes": list("abcd"), "places": ["LCR", "CR"], "partly_sampled": ["CR"]}
    fit = ml("multistate", data, **layout, growth="~ size", psi="~ place:to", p="~ place", p_antenna="~ place")
    true = data.truth["abundance"]["abundance"].to_numpy().reshape(7, 3, 4)
    whole = np.stack([true[:, 0], true[:, 1] + true[:, 2]], axis=1)
    assert_recovers(fit, tau=0.4, growth=[0.4, 0.3, 0.2], phi=0.8, abundance=whole)


def test_e3_covers_the_large_fish_and_halves_the_interval_of_e1():
    data = zoo.simulate("multistate", **LONG_LIVED, seed=1)
    truth = data.truth["abundance"].query("state == 'L'")["abundance"].to_numpy()
    common = {"sizes": ["S", "M", "L"], "phi": "~ state", "p": "~ time:state"}
    fits = (
        ml("multistate", data, **common, estimator="E1", starts=1),
        ml("multistate", data, **common, p_antenna="~ time:state", starts=1),
    )
    e1, e3 = (rows(fit, "abundance").query("state == 'L'") for fit in fits)
    assert ((e3["lower"] <= truth) & (truth <= e3["upper"])).all()
    ratio = (e3["upper"] - e3["lower"]) / (e1["upper"] - e1["lower"])
    assert 0.4 < ratio[e3["time"] == 7].item() < 0.6


def test_the_dead_stay_dead():
    data = zoo.simulate("multistate", start=[300, 300], phi=0.6, p=0.5, psi=[[0.5, 0.5]] * 2, seed=1)
    assert data.truth["abundance_total"]["abundance_total"].is_monotonic_decreasing
    table = ml("multistate", data).states()
    assert (table["dead"].groupby(table["row"]).diff().dropna() >= -1e-12).all()
    dead = (table["likeliest"] == "dead").astype(int)
    assert dead.any()
    assert (dead.groupby(table["row"]).diff().dropna() >= 0).all()


def test_three_hundred_occasions_do_not_underflow():
    rates = {"phi": 0.99, "psi": 0.5, "p": 0.95, "p_antenna": 0.02, "places": ["A", "B"]}
    heard, unseen = (histories("A0" + cell * 298 + "B0", antenna=True) for cell in ("01", "00"))
    last = np.log(0.99 * 0.5 * 0.95 * 0.98)
    assert zoo.loglik("multistate", heard, **rates) == pytest.approx(298 * np.log(0.99 * 0.05 * 0.02) + last)
    assert zoo.loglik("multistate", unseen, **rates) == pytest.approx(298 * np.log(0.99 * 0.05 * 0.98) + last)


def test_a_table_of_catch_replaces_the_histories_own():
    data = zoo.simulate("multistate", start=[900, 900], phi=0.9, p=0.5, growth=0.3, occasions=4, seed=1)
    fit = ml("multistate", data, p=0.5, catch=pd.DataFrame({"A": [100, 30], "B": [50, 70]}, index=[2, 4]))
    assert rows(fit, "abundance")["estimate"].tolist() == [200, 100, 60, 140]
    assert rows(fit, "abundance_total")["time"].tolist() == [2, 4]


def test_growth_may_leap_only_where_asked():
    data = histories("AC", "AB", "A0")
    with pytest.raises(zoo.DataError, match="'A' on occasion 1 and 'C' on occasion 2"):
        zoo.build("multistate", data, sizes=list("ABC"))
    found = zoo.loglik("multistate", data, sizes=list("ABC"), most_growth=2, phi=1, p=0.5, growth=[0.4, 0.3, 0])
    assert found == pytest.approx(np.log(0.4 * 0.3 * 0.4 * 0.7 / 8))


def test_what_is_not_used_is_said():
    data = replace(histories("01A0B1", "010100", "A001B0", "A000A0", antenna=True), ids=("w", "x", "y", "z"))
    fit = ml("multistate", data, p=0.5, p_antenna=0.5, psi=0.5)
    assert "1 antenna detections are not used" in str(fit.notes)
    assert "1 animals were heard but never caught" in str(fit.notes)
    assert set(fit.states()["id"]) == {"w", "y", "z"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"places": ["A", "B"]}, "animal f2, history A0X: the state on occasion 3 is 'X'. The codes allowed are A, B"),
        ({"sizes": ["B", "A", "X"]}, "animal f1.*'A' on occasion 1 and 'B' on occasion 2"),
        ({"forbidden": ["A>B"]}, "animal f1.*forbids"),
        ({"forbidden": ["A>Z"]}, "Unknown place 'Z'"),
        ({"forbidden": ["A to B"]}, "Write it as 'A>B'"),
        ({"unobservable": ["X"]}, "the state on occasion 3 is 'X'"),
        ({"new_tags": "tag"}, "no effect without tag_loss"),
        ({"growth": "~ 1"}, "no part in multistate"),
        ({"catch": pd.DataFrame({"A": [3]}, index=[1])}, "can't have the occasion 1"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("multistate", replace(histories("AB0", "A0X"), ids=("f1", "f2")), **settings)


def test_a_mixture_and_a_trap_response_are_those_of_cjs_in_one_state():
    p = np.tile([0.2, 0.7], 300)[:, None]
    data = zoo.simulate("cjs", phi=0.8, p=p, releases=100, seed=1)
    for settings in {"p": "~ mixture", "mixture": 2}, {"p": "~ trap"}:
        fit = ml("multistate", data, **settings)
        assert fit.loglik == pytest.approx(ml("cjs", data, **settings).loglik)
        assert "There is no abundance" in " ".join(fit.notes)
