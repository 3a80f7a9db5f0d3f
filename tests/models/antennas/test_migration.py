from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, pointwise, rows, sample

import zoo
from zoo.modelling.builder import Builder
from zoo.modelling.registry import lookup

LEAST_TRUTH = {"years": 3, "start": 400, "recruits": 100}

_rng = np.random.default_rng(0)
SHAPES = {
    **{"phi": (3, 3, 2, 2), "growth": (3, 3, 2), "migrate": (3, 2, 2), "tau": (2,), "p": (2, 3, 2, 2), "ripe": (2, 2)},
    **{"p_array": (2,), "lingers": (2, 2, 2), "p_mainstem": (2, 2), "p_antenna": (2, 2), "female": (4, 2, 2)},
    **{"migrant": (4, 2, 2, 2, 2), "tag_loss": ()},
}
R = {name: _rng.uniform(0.1, 0.9, shape) for name, shape in SHAPES.items()}
R["available"] = _rng.dirichlet([2] * 4, (2, 2, 2))
EFFORT = {"april": 3, "may": 4, "array": 1, "fall": 2, "mainstem": 2, "antenna": 1}
SURVEYS = pd.DataFrame([(y, *pair) for y in (1, 2) for pair in EFFORT.items()], columns=["year", "survey", "effort"])

LIVES = [(0, "tributary"), (1, "sampled"), (1, "unsampled"), (2, "sampled"), (2, "unsampled")]  # strategy and home
STATES = [*product(LIVES, (0, 1), (0, 1)), None]  # then size and sex
NOTHING = (None, None, None, False)  # where caught or on which passes, size, ripeness, heard


@cache
def step(t, was, now, hypothesis):
    if was is None or now is None:
        return float(now is None) if was is None else 1 - R["phi"][t, was[0][0], was[1], was[2]]
    ((strategy, home), size, sex), ((next_strategy, next_home), next_size, next_sex) = was, now
    grows = R["growth"][t, strategy, sex] if size == 0 else 0
    chance = R["phi"][t, strategy, size, sex] * {0: 1 - grows, 1: grows, -1: 0}[next_size - size] * (sex == next_sex)
    if t % 2 == 0:
        return chance * (was[0] == now[0])
    goes = {("resident", 0): 0, ("premigrant", 1): 1}.get(
        (hypothesis, strategy), R["migrate"][strategy, next_size, sex]
    )
    if strategy == 0:
        return chance * {0: 1 - goes, 1: goes * reach(next_home), 2: 0}[next_strategy]
    return chance * (home == next_home) * (goes if next_strategy == 1 else 1 - goes)


def reach(home, at_tagging=0):
    return R["tau"][at_tagging] if home == "sampled" else 1 - R["tau"][at_tagging]


def spring_passes(year, state, passes):
    (strategy, _), size, sex = state
    chances = {0: [1, 0, 0, 0], 1: R["available"][year, size, sex], 2: [0, 0, 0, 1]}[strategy]
    total = 0
    for chance, there in zip(chances, [(1, 1), (1, 0), (0, 1), (0, 0)], strict=True):
        for trip, name in enumerate(("april", "may")):
            first, later = passes[2 * trip : 2 * trip + 2]
            p1 = there[trip] * R["p"][year, trip, size, 0]
            p2 = there[trip] * (1 - (1 - R["p"][year, trip, size, first]) ** (EFFORT[name] - 1))
            chance *= (p1 if first else 1 - p1) * (p2 if later else 1 - p2)
        total += chance
    return total


def ripeness(state, ripe):
    chance = R["ripe"][state[1], state[2]]
    return 1 - chance if ripe is None else chance * (ripe == state[2])


@cache
def shows(t, state, event):
    (where, seen_size, ripe, heard), year = event, t // 2
    if state is None or seen_size not in (None, state[1]):
        return float(event == NOTHING)
    (strategy, home), size, sex = state
    if t % 2 == 0:
        array = R["p_array"][year] * (strategy == 1)
        caught = spring_passes(year, state, where or (0, 0, 0, 0)) * (ripeness(state, ripe) if where else 1)
        return caught * (array if heard else 1 - array)
    stays = [1, R["lingers"][year, size, sex], 0][strategy]
    f, sampled = 1 - (1 - R["p"][year, 2, size, 0]) ** 2, home == "sampled"
    net, antenna = sampled * (1 - (1 - R["p_mainstem"][year, size]) ** 2), sampled * R["p_antenna"][year, size]
    up = {None: 1 - f, "fall": f, "mainstem": 0}[where] * (not heard)
    down = {None: 1 - net, "fall": 0, "mainstem": net}[where] * (antenna if heard else 1 - antenna)
    return stays * up + (1 - stays) * down


def at_release(t, state, event, subadult):
    (where, seen_size, ripe, heard), ((strategy, home), size, sex) = event, state
    site = {"mainstem": "sampled", "mainstem_spring": "sampled", "unsampled_fall": "unsampled"}.get(where, "tributary")
    river, female = int(site != "tributary"), R["female"][t, int(site != "tributary"), size]
    migrant = R["migrant"][t, river, size, sex, int(subadult == "tributary" and not river)]
    migrant = 1 if (subadult == "mainstem" and not river) or (heard and t % 2 == 0) else migrant
    life = (
        [1 - migrant, migrant * reach(home, 1), 0]
        if not river
        else np.multiply([0, migrant, 1 - migrant], home == site)
    )
    chance = life[strategy] * (size == seen_size) * (1 - female if sex else female)
    if chance and isinstance(where, tuple):
        chance *= spring_passes(t // 2, state, where) / (1 - spring_passes(t // 2, state, (0, 0, 0, 0)))
        chance *= ripeness(state, ripe)
    return chance


def brute_force(first, events, subadult=None, hypothesis="skipped"):
    def onward(t, state):
        if t == 4:
            return 1
        moves = ((now, step(t - 1, state, now, hypothesis) * shows(t, now, events[t - first])) for now in STATES)
        return sum(chance * onward(t + 1, now) for now, chance in moves if chance)

    loss = R["tag_loss"] * (subadult is None)
    starts = ((state, at_release(first, state, events[0], subadult)) for state in STATES[:-1])
    return sum(c * ((1 - loss) * onward(first + 1, state) + loss * onward(first + 1, None)) for state, c in starts if c)


def encounters(fish):
    records = []
    for tag, (first, events, subadult) in enumerate(fish):
        for t, (where, size, ripe, heard) in enumerate(events, first):
            base = {"tag": f"{tag:05d}", "year": t // 2 + 1, "subadult": subadult}
            handled = {"size": None if size is None else ("small", "large")[size]}
            handled["ripe"] = None if ripe is None else ("female", "male")[ripe]
            passes = zip(product(("april", "may"), (1, 3)), where, strict=True) if isinstance(where, tuple) else ()
            records += [{**base, **handled, "survey": trip, "pass": n} for (trip, n), hit in passes if hit]
            records += [{**base, **handled, "survey": where}] * isinstance(where, str)
            records += [{**base, "survey": "antenna" if t % 2 else "array"}] * heard
    return zoo.read(pd.DataFrame(records), occasions=SURVEYS)


CAUGHT_IN_SPRING = [(*each, False) for each in product(list(product((0, 1), repeat=4))[1:], (0, 1), (None, 0, 1))]
IN_SPRING = [(*event[:3], heard) for event in [NOTHING, *CAUGHT_IN_SPRING] for heard in (False, True)]
IN_FALL = [NOTHING, (None, None, None, True), ("fall", 0, None, False), ("fall", 1, None, False)]
IN_FALL += [("mainstem", size, None, heard) for size in (0, 1) for heard in (False, True)]


def assert_matches(fish, hypothesis="skipped"):
    expected = np.array([brute_force(*each, hypothesis) for each in fish])
    data = encounters([each for each, chance in zip(fish, expected, strict=True) if chance])
    found = np.exp(pointwise("migration", data, **R, hypothesis=hypothesis))
    np.testing.assert_allclose(found, expected[expected > 0])
    return found


@pytest.mark.parametrize(
    ("release", "hypothesis"),
    [("fall", "skipped"), ("fall", "resident"), ("mainstem", "premigrant"), ("unsampled_fall", "skipped")],
)
def test_every_history_after_a_fall_release_matches_brute_force_and_they_sum_to_one(release, hypothesis):
    fish = [(1, ((release, 0, None, False), *later), None) for later in product(IN_SPRING, IN_FALL)]
    assert assert_matches(fish, hypothesis).sum() == pytest.approx(1)


def test_every_history_from_a_spring_capture_matches_brute_force_and_they_sum_to_one():
    fish = [(2, events, None) for events in product([e for e in CAUGHT_IN_SPRING if e[1] == 0], IN_FALL)]
    assert assert_matches([*fish, (1, (IN_FALL[2], NOTHING, NOTHING), None)])[:-1].sum() == pytest.approx(1)


def test_whole_histories_with_what_is_known_of_the_subadult():
    firsts, rng = [*IN_SPRING[2:], *[("mainstem_spring", 0, None, False)] * 20], np.random.default_rng(1)
    choices = firsts, IN_FALL, [*IN_SPRING, *IN_SPRING[:2] * 60], IN_FALL, [None, "tributary", "mainstem"]
    drawn = [[options[rng.integers(len(options))] for options in choices] for _ in range(600)]
    assert len(assert_matches([(0, tuple(each[:4]), each[4]) for each in drawn])) > 100


def test_gradient_of_the_full_model():
    assert_gradient("migration", zoo.simulate("migration", years=3, start=200, recruits=80, p=0.3, seed=1))


def test_recovers_truth(example_fit):
    fit = example_fit("migration")
    truth = {"phi": [0.75, 0.9], "migrate": [0.2, 0.7, 0.5], "growth": 0.3, "tau": 0.5, "ripe": [0.4, 0.7]}
    truth |= {"p": [0.2, 0.156], "available": [0.35, 0.25, 0.15, 0.25], "lingers": 0.15, "p_array": 0.6}
    for name in ("abundance", "abundance_strategy", "abundance_total"):
        known = fit.data.truth[name]
        truth[name] = rows(fit, name)[known.columns[:-1]].astype(str).merge(known.astype(str))[name].astype(int)
    assert_recovers(fit, **truth, p_mainstem=0.4, p_antenna=0.4)
    states = fit.states()
    np.testing.assert_allclose(states.iloc[:, 3:].sum(axis=1), 1)
    assert not (states.groupby("id")["likeliest"].shift().eq("dead") & (states["likeliest"] != "dead")).any()


def test_covariates_of_years_and_of_surveys_reach_the_formulas():
    data = zoo.simulate("migration", years=4, start=1500, recruits=500, yearly_sd=0, p=[[0.1], [0.3], [0.1]], seed=1)
    surveys = pd.DataFrame(product(range(1, 5), ["april", "may", "fall"]), columns=["year", "survey"])
    surveys = surveys.assign(clear=1 * (surveys["survey"] == "may"), flow=surveys["year"] % 3)
    data = zoo.read(data.to_frame(), occasions=surveys)
    b = Builder(lookup("migration"), data, {"p": "~ clear", "phi": "~ flow", "yearly": False})
    np.testing.assert_array_equal(b.variables["p"].design.index[0, :, :, 0, 0], [[0, 1, 0]] * 4)
    np.testing.assert_array_equal(b.variables["phi"].design.index[0, :, 0, 0, 0], [1, 1, 2, 2, 0, 0, 1])


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_the_means_are_over_the_years():
    data, settings = zoo.example("migration", settings=True)
    fit = sample("migration", data, **settings | {"yearly": True, "phi": "~ year"}, draws=20, tune=20, chains=1)
    draws = fit.idata.posterior
    np.testing.assert_allclose(draws["phi_mean"][..., 0], draws["phi"].mean("phi_year"))
    np.testing.assert_allclose(draws["phi_mean"][..., -1], draws["phi"][..., :-1].mean("phi_year"))


HEADER = "tag,year,survey,pass,size,ripe\nA,2010,april,1,large,male\nB,2011,fall,,small,\n"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,2011,june,1,large,", "line 4, tag A: survey is 'june'. Write april, may"),
        ("A,2011,may,,large,", "line 4, tag A: the pass is missing"),
        ("A,2011,may,4,large,", "past the trip's effort"),
        ("A,2011,fall,,,", "the size is missing"),
        ("A,2011,fall,,231,", "size is '231'. Write small, large"),
        ("A,2011,fall,,small,", "was large in an earlier season"),
        ("A,2011,may,1,large,female", "ripe male elsewhere"),
        ("B,2011,mainstem,,small,", "another river"),
        ("A,20111,fall,,large,", "far from the others"),
        ("9.85E+14,2011,fall,,large,", "line 4: a spreadsheet has made the tag into the number"),
        (",2011,fall,,large,", "the tag is missing"),
    ],
)
def test_refusals(read_text, row, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("migration", read_text(HEADER + row), yearly=False)


def test_the_two_spellings_of_a_tag_are_one_fish(read_text):
    assert read_text(HEADER + "3DD.003D57F3F2,2010,fall,,small,\n989.001029174258,2011,array,,,\n").n_animals == 3


def test_what_is_set_aside_is_said(read_text):
    data = read_text(HEADER + "C,2011,array,,,\nA,2011,Unsampled fall,,large,\nB,2011,fall,,large,male\n")
    notes = " ".join(Builder(lookup("migration"), data, {"yearly": False}).notes)
    for words in ("1 fish were heard but", "1 captures outside", "1 small fish", "1 records of ripeness", "may has no"):
        assert words in notes


@pytest.mark.parametrize(
    ("formula", "noted"),
    [("~ size + year", True), ("~ size + year + year:size", False), ("~ size + (1 | year:size)", False), (0.3, False)],
)
def test_a_share_of_migrants_that_is_too_simple_for_abundance_is_noted(formula, noted):
    data, settings = lookup("migration").example()
    notes = Builder(lookup("migration"), data, settings | {"migrant": formula}).notes
    assert any("Add + year:size" in note for note in notes) == noted
