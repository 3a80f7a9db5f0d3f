from itertools import product

import numpy as np
import pytest
from helpers import assert_gradient, assert_recovers, estimate, histories, ml, probability, rows, sample

import zoo

LEAST_TRUTH = {"N": 200, "phi": 0.8, "p": 0.5, "retention": 0.9}  # for the contract test

RATES = {"phi": [0.9, 0.6, 0.7], "p": [0.3, 0.5, 0.8, 0.4], "entry": [0.4, 0.1, 0.3, 0.2], "retention": [0.8, 0.9, 0.6]}
PAIRS = ["00", "10", "01", "11"]


def brute_force(cells, phi, p, entry, retention):
    """A sum over the first and last occasions present, and the last occasion that each tag is on."""
    n = len(cells)
    first = next((t for t, cell in enumerate(cells) if cell != "00"), n)

    def lasts(start, end, rates):
        return np.prod(rates[start:end]) * (1 if end == n - 1 else 1 - rates[end])

    total = 0
    tag_ends = [range(first, n) if first < n and cells[first][tag] == "1" else [-1] for tag in (0, 1)]
    for arrival, final, *ends in product(range(n), range(n), *tag_ends):
        if final < arrival:
            continue
        chance = (
            entry[arrival] * lasts(arrival, final, phi) * np.prod([lasts(first, e, retention) for e in ends if e >= 0])
        )
        for t, cell in enumerate(cells):
            worn = "".join("1" if t <= end else "0" for end in ends)
            if not arrival <= t <= final or (t > first and worn == "00"):
                chance *= cell == "00"
            else:
                chance *= 1 - p[t] if cell == "00" else p[t] * (cell == worn)
        total += chance
    return total


def possible(n, codes=PAIRS, **options):
    for cells in product(codes, repeat=n):
        try:
            yield cells, histories("".join(cells), **options)
        except zoo.DataError:
            continue


@pytest.mark.parametrize(("history", "expected"), [("11 10 00", 0.02304), ("11 00 00", 0.449776)])
def test_worked_values(history, expected):
    found = probability("jstl", histories(history, tags=2), phi=0.8, p=0.5, retention=0.9, conditional=True)
    assert found == pytest.approx(expected)


def test_matches_brute_force():
    cells = [cells for cells, _ in possible(4, tags=2)]
    freq = np.random.default_rng(0).integers(1, 9, len(cells))
    seen = 1 - brute_force(["00"] * 4, **RATES)
    expected = sum(n * np.log(brute_force(history, **RATES) / seen) for history, n in zip(cells, freq, strict=True))
    assert zoo.loglik("jstl", histories(*map("".join, cells), freq=freq, tags=2), **RATES) == pytest.approx(expected)


@pytest.mark.parametrize("dependence", [{}, {"dependent": True, "retention_alone": 0.4}])
@pytest.mark.parametrize(("codes", "tags", "given"), [(PAIRS, 2, "11"), (PAIRS, 2, "01"), ("012", "count", "2")])
def test_histories_sum_to_one(codes, tags, given, dependence):
    rates = {"phi": [0.9, 0.6], "p": [0.3, 0.5, 0.8], "entry": [0.5, 0.2, 0.3], "retention": 0.7, **dependence}
    tagged_so = [
        data for cells, data in possible(3, codes, tags=tags) if next(c for c in cells if c.strip("0")) == given
    ]
    assert sum(probability("jstl", data, **rates) for data in tagged_so) == pytest.approx(1)


def test_tags_that_are_never_lost_give_popan():
    data = zoo.simulate("jstl", N=200, phi=0.8, p=0.5, retention=1, occasions=4, removal=0.1, seed=1)
    rates = {name: RATES[name] for name in ("phi", "p", "entry")}
    assert zoo.loglik("jstl", data, **rates, retention=1, N=250) == pytest.approx(
        zoo.loglik("popan", data, **rates, N=250)
    )


def test_gradient():
    data = zoo.simulate("jstl", N=300, phi=0.8, p=0.5, retention=0.8, double=0.6, occasions=5, removal=0.05, seed=1)
    assert_gradient("jstl", data, phi="~ time", retention="~ Age", dependent=True)


@pytest.mark.parametrize("counted", [False, True])
def test_recovers_truth(counted):
    data = zoo.simulate(
        "jstl", N=4000, phi=0.85, p=0.5, retention=0.8, double=0.5, removal=0.03, counted=counted, seed=1
    )
    assert_recovers(ml("jstl", data), **{n: data.truth[n] for n in ("N", "phi", "p", "retention", "abundance")})


def test_recovers_dependent_loss():
    truth = {"phi": 0.85, "p": 0.6, "retention": 0.9, "retention_alone": 0.6}
    data = zoo.simulate("jstl", N=8000, **truth, double=0.5, occasions=7, seed=1)
    assert_recovers(ml("jstl", data, dependent=True), N=8000, **truth)


def test_dependent_loss_with_permanent_marks_in_data_made_by_another_package(public):
    data = zoo.read(public("tagloss.csv"))
    dependent, independent = (ml("jstl", data, conditional=True, permanent="perm", dependent=d) for d in (True, False))
    assert_recovers(dependent, phi=0.9, p=0.4)
    assert dependent.aicc < independent.aicc - 10


def test_standard_error_of_survival_is_the_papers():
    data = zoo.simulate("jstl", N=1000, phi=0.9, p=0.9, retention=0.9, seed=1)
    assert rows(ml("jstl", data), "phi")["sd"].item() == pytest.approx(0.0066, rel=0.1)


def test_recycling_is_reported_where_it_matters():
    design = {"N": 3000, "phi": 0.9, "p": 0.9, "recycled": True, "seed": 1}
    data = zoo.simulate("jstl", retention=0.7, **design)
    fit = ml("jstl", data)
    assert estimate(fit, "recycled_share") == pytest.approx(data.truth["recycled_share"], abs=0.03)
    assert "tagged anew" in str(fit)
    assert "tagged anew" not in str(ml("jstl", zoo.simulate("jstl", retention=0.99, **design)))


@pytest.mark.parametrize(("phi", "best"), [(0.8, "constant"), ([0.95, 0.6, 0.9, 0.65, 0.9, 0.7], "time")])
def test_waic_picks_the_true_model(phi, best):
    data = zoo.simulate("jstl", N=1000, phi=phi, p=0.6, retention=0.9, occasions=7, seed=1)
    formulas = {"constant": "~ 1", "time": "~ time"}
    fits = {name: sample("jstl", data, phi=own) for name, own in formulas.items()}
    assert zoo.compare(fits).index[0] == best


def test_no_draw_is_below_the_animals_seen(example_fit):
    fit = example_fit("jstl")
    assert fit.idata.posterior["N"].min() >= fit.data.n_animals
    assert (fit.idata.posterior["abundance"] >= fit.data.caught.sum(axis=0)).all()


def test_single_tags_need_a_known_retention():
    data = histories("110", "011")
    with pytest.raises(zoo.DataError, match="can't be told from death"):
        zoo.build("jstl", data)
    single = probability("jstl", data, phi=0.8, p=0.5, retention=0.5, conditional=True)
    assert single == pytest.approx(probability("cjs", data, phi=0.4, p=0.5))
