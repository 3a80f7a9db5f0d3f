from itertools import product

import numpy as np
import pytest
from helpers import assert_gradient, assert_recovers, histories, ml, probability, rows

import zoo
from zoo.inference.ml import penalty

LEAST_TRUTH = {"phi": 0.7, "p": 0.5, "r": 0.3}  # for the contract test


def pairs(*ch, **options):
    return histories(*ch, dead=True, **options)


def every_history(occasions, marked=0, codes="01"):
    for seen, died in product(product(codes, repeat=occasions - marked - 1), (*range(marked, occasions), None)):
        alive = "0" * marked + "1" + "".join(seen)
        if died is None or "1" not in alive[died + 1 :]:
            yield "".join(f"{code}{int(t == died)}" for t, code in enumerate(alive))


def brute_force(history, phi, p, r, fidelity, lost=False):
    """A sum over the interval of death and the interval of leaving; n stands for never."""
    alive, found, n = history[::2], history[1::2].find("1"), len(history) // 2
    marked, total = alive.index("1"), 0
    if lost:
        last = alive.rindex("1")
        seen = [{"1": p[t], "0": 1 - p[t], ".": 1}[alive[t + 1]] for t in range(marked, last)]
        return np.prod(phi[marked:last] * fidelity[marked:last] * seen)
    for died, left in product(range(marked, n + 1), [*range(marked, n - 1), n]):
        if found >= 0 and died != found:
            continue
        chance = np.prod(phi[marked:died]) * np.prod(fidelity[marked:left]) * (1 if left == n else 1 - fidelity[left])
        if died < n:
            chance *= (1 - phi[died]) * (r[died] if found >= 0 else 1 - r[died])
        for t in range(marked + 1, n):
            caught = p[t - 1] * (t <= min(died, left))
            chance *= {"1": caught, "0": 1 - caught, ".": 1}[alive[t]]
        total += chance
    return total


@pytest.mark.parametrize(("history", "expected"), [("1011", 0.018), ("1001", 0.022)])
def test_worked_values(history, expected):
    assert probability("live_dead", pairs(history), phi=0.8, p=0.5, r=0.25, fidelity=0.9) == pytest.approx(expected)


def test_matches_brute_force():
    rng = np.random.default_rng(0)
    (phi, r, fidelity), p, intervals = rng.random((3, 4)), rng.random(3), np.array([1, 0.5, 3, 2])
    texts = [text for marked in range(4) for text in every_history(4, marked, "01.")]
    freq = [2 if "1" in text[1::2] else rng.choice([-2, 1, 3]) for text in texts]
    rates = phi**intervals, p, r, (fidelity**intervals)[:3]
    expected = sum(abs(n) * np.log(brute_force(text, *rates, n < 0)) for text, n in zip(texts, freq, strict=True))
    data = pairs(*texts, freq=freq, intervals=intervals)
    assert zoo.loglik("live_dead", data, phi=phi, p=p, r=r, fidelity=fidelity) == pytest.approx(expected, rel=1e-12)


def test_histories_sum_to_one():
    rates = {"phi": [0.9, 0.6, 0.7], "p": [0.2, 0.5], "r": [0.3, 0.1, 0.6], "fidelity": 0.8}
    assert sum(probability("live_dead", pairs(text), **rates) for text in every_history(3)) == pytest.approx(1)


def test_with_no_reports_it_is_cjs():
    data = zoo.simulate("live_dead", phi=0.8, p=0.5, r=0, fidelity=0.7, releases=20, seed=1)
    expected = zoo.loglik("cjs", data.to_histories(), phi=0.8 * 0.7, p=0.5)
    assert zoo.loglik("live_dead", data, phi=0.8, p=0.5, r=0, fidelity=0.7) == pytest.approx(expected)


def test_gradient():
    data = zoo.simulate("live_dead", **LEAST_TRUTH, fidelity=0.8, releases=20, occasions=4, removal=0.05, seed=1)
    assert_gradient("live_dead", data, phi="~ Time", p="~ trap", fidelity="~ I(Age > 0)")


def test_recovers_its_parameters():
    truth = {"phi": [0.9, 0.6, 0.8, 0.7], "p": 0.6, "r": 0.3, "fidelity": 0.8}
    data = zoo.simulate("live_dead", **truth, releases=3000, occasions=4, intervals=[1, 2, 0.5, 1], removal=0.1, seed=1)
    assert_recovers(ml("live_dead", data, phi="~ time"), **truth)


def test_the_check_finds_a_change_in_reporting():
    data = zoo.simulate("live_dead", phi=0.6, p=0.5, r=[0.5, 0.5, 0.1, 0.1, 0.5], releases=300, occasions=5, seed=1)
    check = ml("live_dead", data, fidelity=1).check()["by occasion"]
    assert check.status == "fail"
    assert "r='~ time'" in check.message
    assert check.table.iloc[0, :2].tolist() in (["found dead", 3], ["found dead", 4])
    assert ml("live_dead", data, fidelity=1, r="~ time").check()["by occasion"].status != "fail"


def test_the_mark_books_example(public):
    data = zoo.read(public("families/ld1.inp"), dead=True, groups=["young", "adult"])
    young = "~ I((group == 'young') & (Age == 0))"
    fit = ml("live_dead", data, phi=young, fidelity=young)
    assert -2 * fit.loglik == pytest.approx(97644.831, abs=1e-3)
    assert fit.aicc + 2 * fit.loglik == pytest.approx(penalty(6, 34993), abs=1e-9)
    found = [value for name in ("phi", "p", "r", "fidelity") for value in rows(fit, name)["estimate"]]
    assert found == pytest.approx([0.794907, 0.391557, 0.513756, 0.597756, 0.881186, 0.577311], abs=2e-6)
