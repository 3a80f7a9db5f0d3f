"""jstl with retagging, tags that differ or age, and tags that weren't seen."""

import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_gradient, assert_recovers, estimate, histories, ml, rows

import zoo
from zoo.inference.evaluation import starting_draws
from zoo.modelling.builder import Builder
from zoo.modelling.registry import lookup

PHI, P, ENTRY = [0.9, 0.6, 0.7], [0.3, 0.5, 0.8, 0.4], [0.4, 0.1, 0.3, 0.2]
RETENTION = {(1, 0): 0.6, (1, 1): 0.9, (1, 2): 0.8, (2, 0): 0.5, (2, 1): 0.7, (2, 2): 0.95}  # by tag and its age
FIXED = {f"retention[tag={tag}, tag_age={age}]": value for (tag, age), value in RETENTION.items()}
RATES = {"phi": PHI, "p": P, "entry": ENTRY}
VIEWS = {"unseen": 0.3, "unseen_first": 0.4}
WORDS = ["00", "11", "10", "01", "10>11", "01>11", "11>r1", "10>r1", "1u", "u1"]
BARE = ["--", "-->11", "0u", "u0", "uu"]
STUDY = {"N": 4000, "phi": 0.85, "p": 0.6, "occasions": 6, "seed": 1}


def brute_force(cells, branded=False):
    """A sum over the first and last occasions present, and the last occasion that each physical tag would be on."""
    n, first = len(cells), next((t for t, cell in enumerate(cells) if cell != "00"), len(cells))
    tags = [(place, first) for place in (0, 1) if first < n and cells[first][place] == "1"]
    for t, place in product(range(n), (0, 1)):
        if ">" in cells[t] and cells[t][3 + place] != cells[t][place].replace("-", "0"):
            tags.append((place, t))
    neither = 0.1 * branded
    views = {"": 0.7 * (1 - neither), "0": 0.12 * (1 - neither), "1": 0.18 * (1 - neither), "01": neither}

    def lasts(rates, steps):
        return np.prod(rates[:steps]) * (1 - rates[steps] if steps < len(rates) else 1)

    def chance_of(t, ends):
        on = {place: end >= t for (place, put), end in zip(tags, ends, strict=True) if put < t}  # the latest counts
        written = dict.fromkeys([cells[t][:2], "00"], 0.0)
        for hidden, chance in views.items():
            shown = "".join("u" if str(place) in hidden else "01"[on.get(place, False)] for place in (0, 1))
            shown = shown.replace("00", "--") if "1" in shown or branded else "00"
            written[shown] = written.get(shown, 0) + chance * P[t]
        return written[cells[t][:2]] + (1 - P[t]) * (cells[t] == "00")

    total = 0
    for ends in product(*(range(put, n) for _, put in tags)):
        kept = 1.0
        for (place, put), end in zip(tags, ends, strict=True):
            kept *= lasts([RETENTION[place + 1, age] for age in range(n - 1 - put)], end - put)
        there = [1 - P[t] if t < first else P[t] if t == first else chance_of(t, ends) for t in range(n)]
        for arrival, final in product(range(n), repeat=2):
            if arrival <= final and set(cells[:arrival] + cells[final + 1 :]) <= {"00"}:
                life = ENTRY[arrival] * lasts(PHI[arrival:], final - arrival)
                total += kept * life * np.prod(there[arrival : final + 1])
    return total


def possible(words, first_tags):
    """The histories of four occasions in which no tag returns."""
    for start, tags in product(range(4), first_tags):
        for later in product(words, repeat=3 - start):
            cells = ("00",) * start + (tags, *later)
            places = [
                "".join(cell[i] + cell[3 + i : 4 + i].replace("1", "r") for cell in cells if cell != "00")
                for i in (0, 1)
            ]
            if not any(re.search("[0-][^r]*1", place) for place in places):
                yield cells


def probabilities(texts, branded, **options):
    data = histories(*texts, tags=2, covariates={"brand": [int(branded)] * len(texts)}, **options)
    views = VIEWS | ({"unseen_both": 0.1} if branded else {})
    b = Builder(lookup("jstl"), data, {**RATES, **views, "permanent": "brand"}, None, FIXED)
    (part,) = b.likelihoods
    return np.exp(part.points(starting_draws(b), slice(None))[0][part.point_of_row])


@pytest.mark.parametrize("branded", [False, True])
def test_matches_brute_force(branded):
    every = list(possible(WORDS + BARE * branded, ["11", "10"]))
    some = [every[i] for i in np.random.default_rng(0).choice(len(every), 60, replace=False)]
    expected = np.array([brute_force(cells, branded) for cells in some]) / (1 - brute_force(("00",) * 4))
    np.testing.assert_allclose(probabilities([" ".join(cells) for cells in some], branded), expected)


@pytest.mark.parametrize("branded", [False, True])
@pytest.mark.parametrize("retagged", [False, True])
def test_histories_sum_to_one(branded, retagged):
    words = [word for word in WORDS + BARE * branded if ">" not in word]
    if retagged:
        words = [f"{word}>11" if word in ("10", "01", "--") else word for word in words]
    texts = [" ".join(cells) for cells in possible(words, ["11"])]
    assert probabilities(texts, branded).sum() == pytest.approx(1)


def test_dependent_tags_that_differ_keep_their_conditional_chances():
    joint = {"11": 0.6, "10": 0.2, "01": 0.05, "--": 0.15}
    fixed = {"retention[tag=1]": 0.6 / 0.65, "retention[tag=2]": 0.6 / 0.8}
    fixed |= {"retention_alone[tag=1]": 0.2 / 0.35, "retention_alone[tag=2]": 0.05 / 0.2}
    data = histories(*(f"11{left}" for left in joint), freq=[1, 2, 3, 4], tags=2, covariates={"brand": [1] * 4})
    found = zoo.loglik("jstl", data, phi=1, p=1, conditional=True, dependent=True, permanent="brand", fixed=fixed)
    assert found == pytest.approx(np.log(list(joint.values())) @ [1, 2, 3, 4])


def test_recycling_follows_the_retagging():
    """With every lone tag given a fellow, an animal that is caught always leaves with two."""
    rates = {"phi": 0.8, "p": 0.5, "retention": 0.6}
    data = zoo.simulate("jstl", N=400, **rates, entry=ENTRY, occasions=4, retag=1, recycled=True, seed=1)
    by_tags, begun = np.zeros(3), []
    for entering in ENTRY:
        by_tags[0] += entering
        begun.append(by_tags[0] * 0.5)
        by_tags = 0.5 * by_tags + [0, 0, 0.5 * by_tags.sum()]
        by_tags = 0.8 * by_tags @ [[1, 0, 0], [0.4, 0.6, 0], [0.16, 0.48, 0.36]]
    first_captures = np.bincount(data.first) @ np.log(begun / np.sum(begun))
    expected = zoo.loglik("jstl", data, **rates, conditional=True) + first_captures
    assert zoo.loglik("jstl", data, **rates, entry=ENTRY, recycled=True) == pytest.approx(expected)


def test_gradient():
    data = zoo.simulate("jstl", N=200, phi=0.8, p=0.5, retention=0.7, occasions=4, retag=0.5, unseen=0.2, seed=1)
    assert_gradient("jstl", data, retention="~ tag + TagAge", retention_alone="~ tag", dependent=True)
    assert_gradient("jstl", data, retention="~ tag", recycled=True)


@pytest.mark.parametrize(
    ("design", "settings"),
    [
        ({"retention": 0.7, "retag": 0.6, "counted": True}, {}),
        ({"retention": 0.7, "retag": 0.6, "unseen": 0.3, "removal": 0.05, "recycled": True}, {"recycled": True}),
        ({"retention": {1: 0.9, 2: 0.6}, "unseen": 0.3, "double": 0.7}, {"retention": "~ tag"}),
        ({"retention": 0.9, "retention_new": 0.6, "retag": 1, "occasions": 4}, {"retention": "~ tag_age"}),
    ],
)
def test_recovers_truth(design, settings):
    data = zoo.simulate("jstl", **STUDY | design)
    truth = {name: data.truth[name] for name in ("N", "phi", "p", "retention", "abundance", "recycled_share")}
    if isinstance(truth["retention"], dict):
        truth["retention"] = list(truth["retention"].values())
    assert_recovers(ml("jstl", data, **settings), **truth, **({"unseen": 0.3} if "unseen" in design else {}))


def test_a_file_as_it_was_seen_is_read_as_advised_and_its_fit_is_saved(read_text, tmp_path):
    data = zoo.simulate("jstl", **STUDY, retention=0.8, retag=1, unseen=0.1)
    as_seen = "ch\n" + "\n".join(text.replace(">11", "") for text in data.texts())
    with pytest.raises(zoo.DataError, match="retagged=True"):
        read_text(as_seen, tags=2)
    fit = ml("jstl", read_text(as_seen, tags=2, retagged=True))
    assert_recovers(fit, N=4000, phi=0.85, p=0.6, retention=0.8)
    fit.save(tmp_path / "fit.nc")
    assert zoo.load(tmp_path / "fit.nc").data.texts() == data.texts()


def test_tags_that_differ_are_noticed_and_the_advice_cures_the_bias():
    data = zoo.simulate("jstl", **STUDY, retention={1: 0.92, 2: 0.65})
    alike, apart = ml("jstl", data), ml("jstl", data, retention="~ tag")
    (check,) = (check for check in alike.check() if check.name == "Tags lost alike")
    assert check.status == "fail" and "retention='~ tag'" in check.message and check.message in alike.notes
    assert rows(alike, "phi")["lower"].item() > 0.85
    assert_recovers(apart, phi=0.85, retention=[0.92, 0.65], N=4000)
    assert not any("lost more" in note for note in apart.notes)
    assert zoo.compare({"alike": alike, "apart": apart}).index[0] == "apart"


def test_equal_tags_are_seldom_said_to_differ():
    """Not even where the second tag is so often the newer that it is lost far more."""
    from zoo.models.jstl.checks import lone_tags

    design = {"N": 300, "phi": 0.9, "p": 0.7, "retention": 0.95, "retention_new": 0.6, "double": 0.4, "retag": 1}
    found = [lone_tags(zoo.simulate("jstl", **design, unseen=0.2, occasions=5, seed=seed)) for seed in range(40)]
    assert sum(each.p < 0.01 for each in found) <= 2


def test_a_lone_tag_that_is_always_written_first_is_to_be_counted():
    data = zoo.simulate("jstl", **STUDY | {"N": 1000}, retention=0.8, counted=True)
    written_first = zoo.Histories(caught=data.caught, tags=data.tags)
    assert "tags='count'" in Builder(lookup("jstl"), written_first, {}).notes[-1]
    assert_recovers(ml("jstl", data, conditional=True), phi=0.85, retention=0.8)


def test_a_column_named_tag_keeps_its_meaning():
    data = zoo.simulate("jstl", N=300, phi=0.8, p=0.6, retention=0.8, occasions=4, seed=1)
    makes = pd.DataFrame({"tag": np.resize(["plastic", "steel"], data.n_animals)})
    fit = ml("jstl", zoo.Histories(caught=data.caught, tags=data.tags, covariates=makes), retention="~ tag")
    assert rows(fit, "retention")["tag"].tolist() == ["plastic", "steel"]


def test_what_cannot_be_told_is_refused_with_a_remedy_that_is_accepted():
    data = histories("11 10>11 01 00", "00 11 11 10", tags=2)
    for settings, remedy, mended in [
        ({"phi": "~ Age"}, "conditional=True", {"conditional": True}),
        ({"retention": "~ TagAge", "recycled": True}, "Leave it out", {"recycled": False}),
        ({"p": "~ (1 | id)", "nodes": 0}, "conditional=True", {"conditional": True}),
        ({"p": "~ mixture", "mixture": 2, "recycled": True}, "Leave out one", {"recycled": False}),
    ]:
        with pytest.raises(zoo.DataError, match=remedy):
            Builder(lookup("jstl"), data, settings)
        assert Builder(lookup("jstl"), data, settings | mended).likelihoods
    with pytest.raises(zoo.DataError, match="only counted"):
        zoo.build("jstl", histories("210", tags="count"), retention="~ tag")
    assert "tag_age" in Builder(lookup("jstl"), data, {"retention": "~ Age"}).notes[-1]


def test_recovers_two_hidden_classes():
    p = np.where(np.arange(6000) < 2400, 0.8, 0.25)[:, None]
    data = zoo.simulate("jstl", **STUDY | {"N": 6000, "p": p}, retention=0.85)
    assert_recovers(ml("jstl", data, mixture=2, p="~ mixture", entry="~ 1"), N=6000, phi=0.85, retention=0.85)


def test_kokanee(public):
    """Hyun and others (2012) give N 102,970 with an SE of 8,930, and a loss of 0.27."""
    data = zoo.read(public("families/kokanee_tagloss.csv"), tags=2)
    fit = ml("jstl", data, phi=1, entry=[1, 0], p="~ time", recycled=True)
    assert estimate(fit, "N") == pytest.approx(102_970, abs=0.1 * 8930)  # their likelihood is not a composite one
    assert estimate(fit, "retention") == pytest.approx(0.73, abs=0.01)
