"""Formulas as R's and RMark's users type them."""

import contextlib
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import ml, rows
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit, ndtr

import zoo
from zoo.parameters.cells import Cells, Variable
from zoo.parameters.design import Design
from zoo.parameters.extension import Extension

X = np.arange(8.0)
CELLS = Cells(
    (8,),
    {
        "x": Variable.of(X),
        "body.mass": Variable.of(X + 1),
        "class": Variable.of([3, 1, 2, 1] * 2),
        "sex": Variable.factor(["F", "M"] * 4),
    },
)
ANIMALS = pd.DataFrame({"sex": ["F", "M"] * 150, "mass": np.tile(np.linspace(1, 3, 15), 20)})
DATA = zoo.simulate(
    "cjs", phi=expit(ANIMALS[["mass"]] - 1.5), p=0.6, releases=60, covariates=ANIMALS, occasions=6, seed=1
)


def design(formula, defaults="0.2"):
    return Design("phi", formula, [], CELLS, defaults)


def by_cell(formula):
    made = design(formula)
    return made.matrix[made.index]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(x^2)", X**2),
        ("I(-x^2)", -(X**2)),
        ("I(2^-x * 3)", 3 / 2**X),
        ("I(x^2^3)", X**8),
        ("I(x - 1 - 2)", X - 3),
        ("I(2 * x %% 3)", 2 * (X % 3)),
        ("I(2 * x % 3)", 2 * X % 3),
        ("I(x %/% 2)", X // 2),
        ("{x + 1}", X + 1),
        ("I(x>0 & x<3)", (X > 0) & (X < 3)),
        ("I((x>0) & (x<3))", (X > 0) & (X < 3)),
        ("I(x>0 and not x>=3)", (X > 0) & (X < 3)),
        ("I(x==0 | x==3 & sex=='F')", X == 0),
        ("I(x %in% c(1,2))", (X > 0) & (X < 3)),
        ("I(x %in% 1:2)", (X > 0) & (X < 3)),
        ("I(x in [1, 2])", (X > 0) & (X < 3)),
        ('I(!sex %in% c("F"))', X % 2),
        ("I(!x>2)", X <= 2),
        ("I((x>0)==TRUE)", X > 0),
        ("ifelse(x>2,x,0)", X * (X > 2)),
        ("ifelse(x>2,'old','new')", X > 2),
        ("as.numeric(x>0)", X > 0),
        ("relevel(sex,'M')", 1 - X % 2),
        ("relevel(factor(sex), ref='M')", 1 - X % 2),
        ("factor(sex, levels=c('M', 'F'))", 1 - X % 2),
        ("pmin(x, 3L)", np.minimum(X, 3)),
        ("log10(body.mass)", np.log10(X + 1)),
        ("log(`body.mass`, base=2)", np.log2(X + 1)),
        ("scale(body.mass)", (X - 3.5) / X.std(ddof=1)),
        ("I(x - mean(x))", X - 3.5),
        ("cut(x, 2)", X > 3.5),
        ("cut(x, c(-Inf, 2, Inf))", X > 2),
        ("cut(x, c(0, 2, 7), right=F, include.lowest=TRUE)", X >= 2),
    ],
)
def test_an_expression_has_rs_value(term, expected):
    np.testing.assert_allclose(by_cell(f"~ {term}")[:, 1], expected)


@pytest.mark.parametrize("function", ["C", "factor", "as.factor"])
def test_numbers_as_a_factor_keep_their_name(function):
    made = design(f"~ {function}(class)")
    assert made.terms == ["Intercept", f"{function}(class)[2]", f"{function}(class)[3]"]
    assert made.labels(made.examples).to_dict("list") == {"class": [1, 2, 3]}


def test_classes_keep_their_order():
    made = design("~ cut(x * 5, c(-1, 5, 10, 100))")
    assert made.labels(made.examples).iloc[:, 0].tolist() == ["(-1,5]", "(5,10]", "(10,100]"]


def test_polynomials_are_orthonormal():
    columns = by_cell("~ poly(x, 3)")[:, 1:]
    expected = np.linalg.qr(np.vander(X, 4, increasing=True)).Q[:, 1:]
    np.testing.assert_allclose(columns, expected * np.sign(expected[-1]), atol=1e-12)


def truncated_powers(x):
    return x**3 - x + np.maximum(x - 3.5, 0) ** 3


def natural(x):
    spline, inside = CubicSpline([0, 7 / 3, 14 / 3, 7], [1, -1, 2, 0], bc_type="natural"), np.clip(x, 0, 7)
    return spline(inside) + (x - inside) * spline(inside, 1)


@pytest.mark.parametrize(
    ("term", "curve"),
    [
        ("poly(x, 2)", lambda x: x**2 - x),
        ("poly(x, degree=2, raw=TRUE)", lambda x: x**2 - x),
        ("bs(x, df=3)", lambda x: x**3 - x),
        ("bs(x, df=4)", truncated_powers),
        ("bs(x, knots=c(2), degree=1)", lambda x: np.abs(x - 2)),
        ("ns(x, 3)", natural),
        ("scale(x^2)", np.square),
        ("cut(x, 2)", lambda x: 1.0 * (x > 3.5)),
    ],
)
def test_a_curve_goes_on_to_new_values(term, curve):
    """A curve of that family, fitted to the old values, is itself at the new ones."""
    made, new = design(f"~ {term}"), np.array([0.3, 3.4, 6.9] + [-2, 9.5] * ("cut" not in term))
    coefficients = np.linalg.lstsq(made.matrix[made.index], curve(X))[0]
    for at in (new, new[:1]):
        np.testing.assert_allclose(
            Extension.of(made, pd.DataFrame({"x": at})).matrix @ coefficients, curve(at), atol=1e-9
        )


def test_a_spline_interacts_with_a_factor():
    assert design("~ sex * ns(x, 2)").terms[2:] == [
        "ns(x, 2)[1]",
        "ns(x, 2)[2]",
        "sex[M]:ns(x, 2)[1]",
        "sex[M]:ns(x, 2)[2]",
    ]


def test_random_terms_may_hold_brackets_and_be_nested():
    texts = [effect.text for effect in design("~ (0 + scale(x) | sex) + (1 | sex/class) + I(x < 1 | x > 5)").effects]
    assert texts == ["scale(x) | sex", "1 | sex", "1 | sex:class"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ x + x^2", r"I\(x\^2\)"),
        ("~ x + x**2", r"I\(x\^2\)"),
        ("~ (x)^2", r"I\(x\^2\)"),
        ("~ x + x:x", r"I\(x\^2\)"),
        ("~ x > 0", r"inside I\(\)"),
        ("~ 2 * x", r"inside I\(\)"),
        ("~ I(0 < x < 3)", "chained"),
        ("~ I(x == 1", r"a \) is missing"),
        ("~ I(sex = 'M')", r"I\(\) takes x"),
        ("~ I(sex == 1)", "labels can only"),
        ("~ s(x)", r"s\(\) is not allowed.*ns"),
        ("~ ns(x, k=3)", "takes x, df, knots"),
        ("~ poly(x, 8)", "less than the 8"),
        ("~ bs(x, df=2)", "from 3"),
        ("~ ns(x, knots=9)", "between 0 and 7"),
        ("~ cut(x, c(0, 3, 7))", "no class"),
        ("~ relevel(sex, 'm')", "not among the levels F, M"),
        ("~ sex:offset(x)", "no interactions"),
        ("~ log(poly(x, 2))", "term of its own"),
        ("~ c(x, 1)", "one value for each"),
        ("~ I(" + "(" * 500 + "x" + ")" * 501, "too deeply"),
        ("~ I(x" + " + 1" * 2000 + ")", "too deeply"),
    ],
    ids=lambda text: text[:24],
)
def test_what_would_mislead_is_refused(formula, message):
    with pytest.raises(zoo.DataError, match=message):
        design(formula)


def test_a_released_fit_keeps_its_idle_power():
    assert design("~ x + x**2", "0.1").terms == ["Intercept", "x"]


def test_a_comparison_that_never_holds_is_noted():
    assert "always False" in design("~ I(sex == 'm')").notes[0]


WORDS = (
    "x sex class 0 1 2 'M' + - * : / ^ ( ) ( ) , | & ! > == %in% I( c( ns( cut( poly( factor( scale( offset( { } ` ="
)


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=7))
def test_any_text_gives_a_design_or_a_plain_refusal(words):
    text = " ".join(words)
    with contextlib.suppress(zoo.DataError):
        assert np.isfinite(design(f"~ {text}" + ")" * (text.count("(") - text.count(")"))).matrix).all()


def test_a_design_too_large_is_refused_before_it_is_made():
    data = zoo.simulate("cjs", phi=0.5, p=0.5, releases=1, occasions=400, seed=1)
    tracemalloc.start()
    with pytest.raises(zoo.DataError, match=r"too large.*5,000 coefficients"):
        zoo.build("cjs", data, phi="~ time * cohort")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8  # the matrix would take 1e11


def test_an_offset_is_a_slope_of_one():
    free, held = (ml("cjs", DATA, phi=formula, starts=1) for formula in ("~ mass", "~ mass + offset(2 * mass)"))
    assert rows(held, "phi_coef")["estimate"].tolist() == pytest.approx(rows(free, "phi_coef")["estimate"] - [0, 2])
    alone = ml("cjs", DATA, phi="~ offset(mass)", starts=1)
    predicted = logit(alone.predict("phi", mass=[0, 5])["estimate"])
    assert predicted.tolist() == pytest.approx(rows(alone, "phi_coef")["estimate"].item() + np.array([0, 5]))


INVERSES = {"cloglog": lambda x: 1 - np.exp(-np.exp(x)), "loglog": lambda x: np.exp(-np.exp(-x)), "probit": ndtr}


@pytest.mark.parametrize("link", INVERSES)
def test_a_link_recovers_its_own_coefficients(link, tmp_path):
    phi = INVERSES[link](ANIMALS[["mass"]].to_numpy() - 1.5).repeat(10, axis=0)
    animals = ANIMALS.loc[ANIMALS.index.repeat(10)].reset_index(drop=True)
    data = zoo.simulate("cjs", phi=phi, p=0.7, releases=1000, covariates=animals, occasions=4, seed=1)
    ml("cjs", data, phi={"formula": "~ mass", "link": link}, starts=1).save(tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    found = rows(fit, "phi_coef")
    assert (np.abs(found["estimate"] - [-1.5, 1]) < 3 * found["sd"]).all()
    assert fit.predict("phi", mass=2.2)["estimate"].item() == pytest.approx(
        INVERSES[link](found["estimate"] @ [1, 2.2])
    )
    assert fit.priors.loc[0, ["formula", "link"]].tolist() == ["~ mass", link]


def test_where_each_value_is_free_a_link_changes_only_the_coefficients():
    plain, linked = ml("cjs", DATA, phi="~ sex", starts=1), ml("cjs", DATA, phi="~ sex", link="cloglog", starts=1)
    pd.testing.assert_frame_equal(rows(plain, "phi"), rows(linked, "phi"))
    eta = rows(linked, "phi_coef")["estimate"].cumsum()
    np.testing.assert_allclose(INVERSES["cloglog"](eta), rows(plain, "phi")["estimate"])


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ({"phi": {"formula": "~time"}}, "~time"),
        ({"S": "list(formula=~time)"}, "~time"),
        ({"phi": "list(formula = ~ ns(Time, 2), link = 'CLogLog')"}, "~ ns(Time, 2), link=cloglog"),
        ({"phi": "list(formula=~1, fixed=1)"}, 1),
        ({"phi": "~ Time", "link": "probit"}, "~ Time, link=probit"),
        ({"phi": "~ Time", "links": {"phi": "logit"}}, "~ Time"),
        ({"link": "phi=loglog"}, "~ 1, link=loglog"),
    ],
)
def test_rmarks_ways_to_give_a_parameter(given, kept):
    from zoo.modelling.registry import lookup

    assert lookup("multistate").check_settings(given) == {"phi": kept}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"phi": {"formula": "~ 1", "share": True}}, "Unknown key 'share'"),
        ({"phi": "list(~time)"}, "formula=~time"),
        ({"phi": "~ 1", "link": "clog"}, "Did you mean 'cloglog'"),
        ({"phi": "~ 1", "link": "sin"}, "Leave it out"),
        ({"phi": 0.5, "links": {"phi": "probit"}}, "no formula"),
        ({"link": "probit"}, "Give one"),
        ({"links": {"entry": "probit"}}, "has the mlogit link"),
        ({"phi": "~ 1", "S": "~ 1"}, "another name"),
    ],
)
def test_settings_that_cannot_be_followed(given, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.build("popan", DATA, **given)


@pytest.mark.parametrize("labels", [pd.cut([1, 2, 3, 4], 2), pd.to_datetime(["2020", "2020", "2021", "2021"])])
def test_a_factor_may_have_any_labels_and_any_name(labels, tmp_path):
    table = pd.DataFrame({"ch": ["1101", "1010", "1100", "0111"], "freq": 20, "coef": labels})
    fit = ml("cjs", zoo.read(table), phi="~ coef", starts=1)
    fit.save(tmp_path / "fit.nc")
    predicted = zoo.load(tmp_path / "fit.nc").predict("phi")
    np.testing.assert_allclose(predicted["estimate"], rows(fit, "phi")["estimate"])
