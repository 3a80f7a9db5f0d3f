import re
from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, ml, pointwise, rows, sample
from scipy.special import expit, logit, logsumexp
from scipy.stats import binom, nbinom, norm, poisson

import zoo
from zoo.extend import Builder, Draws
from zoo.inference import nuts
from zoo.inference.evaluation import starting_draws
from zoo.modelling.registry import lookup

LEAST_TRUTH = {"N": 3000, "p": 0.005}  # for the contract test

SHORT = {"chains": 1, "tune": 300, "draws": 600}
WAIC_CHAIN = {"chains": 1, "cores": 1, "tune": 300, "draws": 150, "target_accept": 0.9}
KINDS = ["unmarked", "recaptured", "other_mark", "seined"]
FALL = [(1, 1, 1), (1, 2, 1), (2, 1, 1), (2, 2, 1)]  # trip, pass, haul
SUMMER = [(1, 1, 1), (1, 1, 2), (1, 2, 1)]


def table(slots, counts, effort=(2, 3, 1, 2), year=1, reach="a", marking=True):
    """``counts`` is by haul and kind of mark."""
    hauls = pd.DataFrame(slots, columns=["trip", "pass", "haul"]).assign(effort=effort[: len(slots)])
    hauls[KINDS] = np.reshape(counts, (len(slots), 4))
    return hauls.assign(year=year, reach=reach, **({} if marking else {"recaptured": np.nan}))


def one_fish(slots, p, response, phi=1.0, p_seine=0.0, initial_loss=0.0, mark_loss=0.0, effort=(2, 3, 1, 2)):
    """The chance of each table of counts that a single fish can make, by following everything that can befall it."""
    lives = Counter({((), "unmarked", False, True): 1.0})  # its counts, its mark, whether wary, whether there

    def branch(events):
        nonlocal lives
        later = Counter()
        for life, chance in lives.items():
            for new, share in events(*life):
                later[new] += chance * share
        lives = later

    for k, (trip, _, haul) in enumerate(slots):

        def between_trips(counts, mark, wary, there):
            for stays, loses in product([True, False], repeat=2):
                new = "unmarked" if loses or mark == "unmarked" else "other_mark"
                share = (phi if stays else 1 - phi) * (mark_loss if loses else 1 - mark_loss)
                yield (counts, new, False, there and stays), share

        def nets(counts, mark, wary, there, k=k, haul=haul):
            wary = wary and not (slots is SUMMER and haul == 1)
            caught = there * (1 - (1 - expit(logit(p) + response * wary)) ** effort[k])
            yield ((*counts, 0, 0, 0), mark, wary, there), 1 - caught
            seen, loss = (*counts, *(int(mark == kind) for kind in KINDS[:3])), initial_loss * (mark != "recaptured")
            yield (seen, "recaptured", True, there), caught * (1 - loss)
            yield (seen, "unmarked", True, there), caught * loss

        def seines(counts, mark, wary, there, k=k):
            caught = p_seine * (k == 0 and mark == "unmarked")
            yield ((*counts, 0), mark, wary, there), 1 - caught
            yield ((*counts, 1), "other_mark", False, there), caught * (1 - initial_loss)
            yield ((*counts, 1), "unmarked", wary, there), caught * initial_loss

        for events in [between_trips] * (trip > slots[max(k - 1, 0)][0]) + [nets, seines]:
            branch(events)
    chances = Counter()
    for (counts, *_), chance in lives.items():
        chances[counts] += chance
    return +chances


def given_abundance(chances, counts, most=60):
    """For 0, 1, 2... fish, the chance of these counts."""
    tables, found = Counter({(0,) * len(counts): 1.0}), []
    for _ in range(most):
        found.append(tables[tuple(counts)])
        more = Counter()
        for (so_far, chance), (own, share) in product(tables.items(), chances.items()):
            if (np.add(so_far, own) <= counts).all():
                more[tuple(np.add(so_far, own))] += chance * share
        tables = more
    return np.array(found)


CASES = {
    "fall": (FALL, {"phi": 0.7}, [[2, 0, 0, 0, 1, 1, 0, 0, 1, 0, 1, 0, 0, 1, 1, 0], [1, 0, 0, 0, 0, 1] + [0] * 10]),
    "summer": (SUMMER, {"p_seine": 0.2}, [[1, 0, 0, 2, 1, 1, 1, 0, 1, 2, 1, 0], [0, 0, 0, 1, 1, 0, 0, 0, 0, 0, 1, 0]]),
}


@pytest.mark.parametrize("design", CASES)
def test_matches_a_sum_over_abundance_and_every_fishs_history(design):
    slots, own, counts = CASES[design]
    data = zoo.read(pd.concat([table(slots, counts[0]), table(slots, counts[1], reach="b")]))
    chances, expected = one_fish(slots, 0.15, -0.6, **own), 0
    for seen, mean in zip(counts, (4.2, 1.8), strict=True):
        expected += np.log(given_abundance(chances, seen) @ nbinom.pmf(range(60), 4, 4 / (4 + mean)))
    found = zoo.loglik("catch", data, N=6, share=[0.7, 0.3], reach_cv=0.5, p=0.15, response=-0.6, **own)
    assert found == pytest.approx(expected, abs=1e-4)


def test_abundance_is_drawn_from_its_exact_posterior():
    slots, own, counts = CASES["fall"]
    data = zoo.read(pd.concat([table(slots, counts[0]), table(slots, counts[1], reach="b")]))
    known = {"share": [0.7, 0.3], "reach_cv": 0.5, "p": 0.05, "response": -0.6, **own}
    fit = sample("catch", data, priors={"N": "Uniform(19.99, 20.01)"}, chains=1, tune=200, draws=4000, **known)
    exact = given_abundance(one_fish(slots, 0.05, -0.6, **own), counts[0]) * nbinom.pmf(range(60), 4, 4 / 18)
    drawn = fit.idata.posterior["reach_abundance"].to_numpy()[..., 0].ravel()
    assert np.abs((drawn[:, None] <= np.arange(60)).mean(axis=0) - exact.cumsum() / exact.sum()).max() < 0.03


@pytest.mark.parametrize(("slots", "own"), [(FALL, {"phi": 0.7, "mark_loss": 0.2}), (SUMMER, {"p_seine": 0.2})])
@pytest.mark.parametrize("marking", [True, False])
def test_with_marks_lost_or_not_given_the_unmarked_catch_has_the_right_means(slots, own, marking):
    own = own if marking else {name: value for name, value in own.items() if name == "phi"}
    chances = one_fish(slots, 0.15, -0.6, **own, initial_loss=0.3 if marking else 1)
    means = 5 * sum(np.reshape(counts, (-1, 4)) * chance for counts, chance in chances.items())
    counts = np.zeros((len(slots), 4))
    counts[-1, 0], counts[0, 3] = 3, "p_seine" in own
    marked = table(slots, [1, 0, 0, 0, 0, 1] + [0] * (4 * len(slots) - 6), year=2)
    data = zoo.read(pd.concat([table(slots, counts, marking=marking), marked]))
    found = pointwise("catch", data, N=5, p=0.15, response=-0.6, initial_loss=0.3, **own)[0]
    expected = poisson.logpmf(counts, means)[:, [0, 3]].sum()
    if "p_seine" in own:  # the seined fish is not seen again
        expected += np.log(0.3 + 0.7 * 0.85**4)
    assert found == pytest.approx(expected, abs=1e-4)


def test_all_outcomes_sum_to_one():
    """Those with up to two unmarked fish caught make up the Poisson chance of that."""
    values, tables = {"p": 0.15, "response": -0.6, "phi": 0.7, "initial_loss": 0.1, "mark_loss": 0.2}, []
    for u1, u2, u3, u4, r2, o3, o4, r4 in product(range(3), repeat=8):
        if u1 + u2 + u3 + u4 <= 2 and r2 <= u1 and o3 + o4 <= u1 + u2 and r4 <= u3 + o3:
            tables.append(table(FALL, [u1, 0, 0, 0, u2, r2, 0, 0, u3, 0, o3, 0, u4, r4, o4, 0], year=len(tables)))
    mean = 2 * sum(sum(counts[::4]) * chance for counts, chance in one_fish(FALL, **values).items())
    total = np.exp(pointwise("catch", zoo.read(pd.concat(tables)), N=2, **values)).sum()
    assert total == pytest.approx(poisson.cdf(2, mean), abs=1e-5)


def test_the_undersized_are_binomial():
    hauls = table(SUMMER, CASES["summer"][2][0])
    values = {"N": 6, "p": 0.15, "response": 0, "p_seine": 0.2}
    measured = zoo.read(hauls.assign(small=[3, None, None], measured=[10, None, None]))
    extra = zoo.loglik("catch", measured, undersized=0.2, **values) - zoo.loglik("catch", zoo.read(hauls), **values)
    assert extra == pytest.approx(binom.logpmf(3, 10, 0.2))


def test_gradient():
    data, settings = lookup("catch").example()
    assert_gradient("catch", data, **{**settings, "p": "~ (1 | time:trip)"})
    data = zoo.simulate("catch", N=500, p=0.01, design="summer", undersized=0.2, years=2, reaches=3, seed=1)
    assert_gradient("catch", data, p="~ haul", initial_loss=0.03)


@pytest.mark.parametrize(
    ("design", "own", "known"),
    [
        ("fall", {"phi": 0.8}, {"mark_loss": 0.1}),
        ("summer", {"p_seine": 0.05, "undersized": 0.2}, {}),
    ],
)
def test_recovers_truth(design, own, known):
    truth, known = {"p": 0.006, "response": -0.7, "reach_cv": 0.4, **own}, {"initial_loss": 0.1, **known}
    shape = {"design": design, "years": 6, "unmarked_years": 2 * (design == "fall"), "unsampled": 4}
    data = zoo.simulate("catch", N=[2e4, 5e4, 1e4, 9e4, 4e4, 3e4], **truth, **known, **shape, seed=1)
    fit = ml("catch", data, p="~ 1", starts=1, **known, **dict.fromkeys(own, "~ 1"))
    by_reach = data.truth["reach_abundance"]["reach_abundance"]
    assert_recovers(fit, **truth, abundance=data.truth["abundance"], reach_abundance=by_reach)
    assert f"the {design} design" in str(fit)


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_what_was_not_seen_widens_the_interval_and_is_flagged():
    design = {"years": 7, "unmarked_years": 1, "unsampled": 4, "reaches": 6, "p_sd": 0.3}
    data = zoo.simulate("catch", N=8000, p=0.005, phi=0.8, **design, seed=1)
    found = rows(sample("catch", data, **SHORT), "abundance")
    width = found["upper"] / found["lower"]
    notes = found["note"].str.replace("NOT CONVERGED;? ?", "", regex=True)
    assert notes.tolist() == ["no marks", *[""] * 5, "reaches not sampled"]
    assert min(width[0], width[6]) > 1.5 > 1.2 > width[1:6].max()
    assert width[0] > np.exp(2 * 1.96 * 0.3 / np.sqrt(2))  # its two trips' p are unknown, each with an SD of 0.3


def test_the_advice_for_years_with_no_marks_widens_their_intervals():
    data = zoo.simulate("catch", N=8000, p=0.005, p_sd=0.3, years=5, unmarked_years=1, reaches=2, seed=1)
    plain, advised = (ml("catch", data, p=p, phi=1, starts=1) for p in ("~ 1", "~ (1 | time)"))
    assert "Add (1 | time)" in " ".join(plain.notes)
    assert "Add (1 | time)" not in " ".join(advised.notes)
    narrow, wide = (rows(fit, "abundance").iloc[0] for fit in (plain, advised))
    assert wide["sd"] > 1.5 * narrow["sd"]
    assert wide["lower"] < data.truth["abundance"][0] < wide["upper"]


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_maximum_likelihood_says_when_it_understates_the_reaches_scatter():
    data = zoo.simulate("catch", N=4000, p=0.006, years=3, reaches=6, unsampled=3, seed=1)
    fit, advised = ml("catch", data, p="~ 1", phi=1, starts=1), sample("catch", data, p="~ 1", phi=1, **SHORT)
    assert rows(fit, "abundance")["note"].str.contains("too narrow").tolist() == [False, False, True]
    assert "too narrow" in rows(fit, "reach_cv")["note"].item()
    assert (rows(advised, "N")["sd"] > rows(fit, "N")["sd"]).all()


def test_a_missing_year_is_left_out_and_changes_no_other():
    data = zoo.simulate("catch", N=3000, p=0.005, years=4, reaches=3, seed=1)
    hauls = data.hauls
    idle = hauls["year"] == 2
    hauls.loc[idle, ["effort", *KINDS]] = 0
    one, other = (ml("catch", zoo.read(table), p="~ 1", phi=1, starts=1) for table in (hauls, hauls[~idle]))
    assert rows(one, "abundance")["time"].tolist() == [1, 3, 4]
    assert one.loglik == pytest.approx(other.loglik)
    assert any("no abundance for 2" in note for note in one.notes)


def assert_same_posterior(model, data, other, **settings):
    """About its start, the log-posterior has the same shape for both data sets."""
    found = []
    for each in (data, other):
        b = Builder(lookup(model), each, settings)
        start = starting_draws(b)
        points = start.points + np.random.default_rng(0).uniform(-1, 1, (5, len(start.space.start)))
        found.append(Draws(start.space, points)(b.model.logp()))
    assert found[1] == pytest.approx(found[0], rel=0.02)  # the priors' centres are rounded


def test_the_prior_of_abundance_follows_the_catch():
    def centre(factor):
        hauls = GOOD.assign(**{kind: GOOD[kind] * factor for kind in KINDS})
        prior = zoo.priors("catch", zoo.read(hauls), p="~ 1").query("key == 'N'")["prior"].item()
        return float(re.search(r"mu=([\d.]+)", prior)[1])

    assert centre(10**6) - centre(10**3) == pytest.approx(np.log(1000), abs=0.01)


@pytest.mark.parametrize(("factor", "unit"), [(1e-3, "0.001"), (1e3, "1000")])
def test_the_unit_of_effort_changes_nothing(factor, unit):
    data = zoo.simulate("catch", N=500, p=0.01, years=2, reaches=2, seed=1)
    other = zoo.read(data.hauls.assign(effort=data.hauls["effort"] * factor))
    assert_same_posterior("catch", data, other)
    assert f"by an effort of {unit}." in " ".join(Builder(lookup("catch"), other, {}).notes)
    values = {"N": 500, "p": 0.01, "response": 0, "phi": 0.9, "share": 0.5, "reach_cv": 0.4}
    given = zoo.loglik("catch", other, effort_unit=factor, **values)
    assert given == pytest.approx(zoo.loglik("catch", data, **values))


def test_a_reach_of_thousands_has_its_own_effect_integrated_out():
    """It pins that effect to a thirtieth of the prior's SD."""
    data = zoo.simulate("catch", N=60000, p=0.02, years=2, reaches=2, seed=1)
    known = {"N": 60000, "share": [0.75, 0.25], "reach_cv": 0.4, "response": 0, "phi": 1}
    b = Builder(lookup("catch"), data, {"p": "~ (1 | time:reach)", **known})
    start, part = starting_draws(b), b.likelihoods[0]
    nodes = np.linspace(-6, 6, 4001)
    points = np.repeat(start.points + 0.3, len(nodes), axis=0)
    points[:, start.space.slices[part.own_effects[0]]] = nodes[:, None]
    by_node = part.points(Draws(start.space, points), slice(None)) + norm.logpdf(nodes)[:, None]
    found = Draws(start.space, start.points + 0.3).integrated(lambda d: part.points(d, slice(None)), part.own_effects)
    assert found[0] == pytest.approx(logsumexp(by_node, axis=0) + np.log(0.003), abs=1e-4)


def rich_reaches():
    """Twenty reaches of 10,000 fish, each with a capture probability of its own."""
    rng, hauls = np.random.default_rng(1), []
    for year, reach in product(range(4), range(5)):
        fish, turbid, marked = rng.poisson(10000 * rng.gamma(10, 0.1)), rng.integers(2), 0
        p = 1 - (1 - expit(-4 - 0.5 * turbid + rng.normal(0, 0.5))) ** 20
        for number in (1, 2, 3):
            new, again = rng.binomial(fish - marked, p), rng.binomial(marked, p)
            hauls.append((year, reach, number, 20, new, again, 0, turbid))
            marked += new
    return zoo.read(pd.DataFrame(hauls, columns=["year", "reach", "pass", "effort", *KINDS[:3], "turbid"]))


def waic_on_a_fine_grid(fit, settings):
    """From the same draws, with each reach's effect summed over 401 even nodes."""
    b, nodes = Builder(lookup("catch"), fit.data, settings), np.linspace(-5, 5, 401)
    part, space = b.likelihoods[0], starting_draws(b).space
    points = nuts.sample(b, 1, False, **WAIC_CHAIN).draws.points
    terms = []
    for node in nodes:
        points[:, space.slices[part.own_effects[0]]] = node
        terms.append(part.points(Draws(space, points), slice(None)) + norm.logpdf(node) + np.log(0.025))
    by_draw = logsumexp(terms, axis=0)
    return -2 * (logsumexp(by_draw, axis=0) - np.log(len(points)) - by_draw.var(axis=0, ddof=1)).sum()


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_waic_holds_where_each_reach_pins_its_own_effect():
    """On 41 even nodes the first has a WAIC of 1,469 and a p_waic of 144, and the two differ by 491.

    The right difference is 2 to 4. The effects mix slowly, so chains as short as these add an error of about 3.
    """
    settings = {p: {"p": p, "response": 0} for p in ("~ turbid + (1 | time:reach)", "~ (1 | time:reach)")}
    fits = {p: sample("catch", rich_reaches(), **own, **WAIC_CHAIN) for p, own in settings.items()}
    scores = zoo.compare(fits)
    assert scores["waic"].to_numpy() == pytest.approx(1202, abs=6)
    assert scores["p_waic"].max() < 14
    for p, fit in fits.items():
        assert scores.at[p, "waic"] == pytest.approx(waic_on_a_fine_grid(fit, settings[p]), abs=0.1)


GOOD = table(FALL, CASES["fall"][2][0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"recaptured": [0, 3, 0, 0]}, "line 3, year 1, reach a, trip 1, pass 2.*more are recaptured"),
        ({"recaptured": [0, None, 0, 0]}, "line 3.*recaptured is empty"),
        ({"recaptured": None}, "line 4.*`recaptured` is empty"),
        ({"other_mark": [0, 0, 2, 2]}, "line 5.*other_mark is more"),
        ({"other_mark": None}, "line 4.*other_mark is not given"),
        ({"effort": [2, 0, 1, 2]}, "line 3.*effort of 0"),
        ({"effort": [2, -1, 1, 2]}, "line 3.*effort is -1"),
        ({"unmarked": [2, None, 1, 0]}, "line 3.*unmarked is empty"),
        ({"unmarked": [2, -1, 1, 0]}, "line 3.*unmarked is -1"),
        ({"pass": [1, 1, 1, 2]}, "line 3.*has a row already"),
        ({"reach": ["a", None, "a", "a"]}, "line 3.*no name"),
        ({"small": 1}, "go together"),
        ({"small": 3, "measured": 2}, "more than measured"),
    ],
)
def test_bad_catches_are_refused_by_line(read_text, change, message):
    with pytest.raises(zoo.DataError, match=message):
        read_text(GOOD.assign(**change).to_csv(index=False))


def test_rows_may_come_in_any_order():
    data, settings = lookup("catch").example()
    values = {**settings, "N": 5000, "share": 1 / 9, "reach_cv": 0.3, "p": 0.004, "response": -0.5, "phi": 0.8}
    shuffled = zoo.read(data.to_frame().sample(frac=1, random_state=0))
    assert zoo.loglik("catch", shuffled, **values) == pytest.approx(zoo.loglik("catch", data, **values))


@pytest.mark.parametrize(
    ("hauls", "settings", "message"),
    [
        (GOOD.assign(turbid=[0, 1, None, 1]), {"p": "~ turbid"}, "trip 2, pass 1.*turbid is missing"),
        (GOOD.assign(recaptured=None, other_mark=0), {}, "No marked fish was recaptured"),
        (GOOD.assign(effort=2000), {"effort_unit": 1}, "Raise effort_unit"),
        (GOOD.assign(effort=2000), {"p": 0.001}, "as with effort_unit=100"),
        (pd.concat([GOOD.assign(small=1, measured=4), GOOD.assign(year=2)]), {}, "no fish were measured in 2"),
    ],
)
def test_a_model_that_the_data_cannot_serve_is_refused(hauls, settings, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("catch", zoo.read(hauls), **{"p": "~ 1", **settings})
