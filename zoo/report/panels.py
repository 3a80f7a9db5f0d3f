"""What to draw of a fit, and of its checks, whatever the model."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import batched

import numpy as np
import pandas as pd

from zoo.checks.prior_influence import OVERLAP
from zoo.checks.verdict import FIT, Checks
from zoo.inference import prediction
from zoo.inference.ml import CONFOUNDED
from zoo.inference.results import Results
from zoo.modelling.hooks import MOST_LAYERS, MOST_POINTS, TIMES, Check, Layer, Panel
from zoo.parameters.variables import Quantity
from zoo.printing import name_rows, spell

MOST_PANELS = 6  # of one quantity
TRENDS = ("Time", "Age", "Cohort")  # the summary has these by time, age and cohort


def estimates(fit: Results) -> list[Panel]:
    """The model's own panels, then each parameter against its covariates, then everything that has several values."""
    examined, b = fit.examined, fit.built[0]
    panels: list[Panel] = []
    for function, _ in b.plots:
        with np.errstate(all="ignore"):
            made = function(examined.some(1000), fit.table.drop(columns="role"))
        for panel in [made] if isinstance(made, Panel) else made:
            panels.append(replace(panel, layers=[_summarised(fit, layer) for layer in panel.layers]))
    replaced = {name for _, names in b.plots for name in names}
    curves = {name: list(_curves(fit, name)) for name in b.variables if name not in replaced}
    panels += [panel for each in curves.values() for panel in each]

    single = []
    for quantity in sorted(examined.evaluator.shown, key=lambda quantity: quantity.role != "derived"):
        rows = fit.table[fit.table["parameter"] == quantity.name].reset_index(drop=True)
        usable = (np.isfinite(rows["estimate"]) & ~rows["note"].str.contains(CONFOUNDED)).to_numpy()
        if (
            quantity.role not in ("parameter", "derived")
            or quantity.name in replaced
            or (rows["note"] == "fixed").all()
        ):
            continue
        if len(rows) == 1 and usable.all():
            single.append((quantity, rows))
        elif usable.any() and (not curves.get(quantity.name) or set(TIMES) & set(quantity.labels)):
            panels += _by_labels(_title(fit, quantity.name), quantity.name, quantity.labels[usable], rows[usable])
    return panels + _single_values(fit, single, alone=not panels)


def _summarised(fit: Results, layer: Layer) -> Layer:
    if np.ndim(layer.y) < 2:
        return layer
    estimate, lower, upper = fit.examined.interval(np.asarray(layer.y))
    return replace(layer, y=estimate, lower=lower, upper=upper)


def _title(fit: Results, name: str) -> str:
    meaning = re.split(r"; |, (?:labelled|where|from|in) ", fit.meaning(name))[0]
    return f"{name}: {meaning}" if meaning else name


def _layer(x: Iterable, rows: pd.DataFrame, label: str = "", line: bool = False) -> Layer:
    return Layer(
        list(x),
        rows["estimate"].to_numpy(),
        label,
        line,
        rows["lower"].to_numpy(),
        rows["upper"].to_numpy(),
    )


def _curves(fit: Results, name: str) -> Iterator[Panel]:
    made = fit.built[0].variables[name]
    if not made.design.n_free or made.parameter.link == "mlogit":
        return
    known = prediction.covariates(made.design)
    factors = {n: found for n in known if (found := prediction.levels(made.design, n))}
    if np.prod([len(levels) for levels in factors.values()]) > MOST_LAYERS * MOST_PANELS:
        return
    for covariate, variable in known.items():
        if covariate in factors or covariate in TRENDS or len(np.unique(variable.values)) < 3:
            continue
        grid = np.linspace(variable.values.min(), variable.values.max(), 60)
        table = prediction.predict(fit.examined, name, None, {covariate: grid})
        table.loc[table["note"].str.contains(CONFOUNDED), ["estimate", "lower", "upper"]] = np.nan
        held = [n for n in known if n not in factors and n != covariate]
        title = _title(fit, name) + (f", at the mean {' and '.join(held)}" if held else "")
        labels = pd.DataFrame({n: table.get(f"{n}_", table[n]) for n in (*factors, covariate)})
        yield from _by_labels(title, name, labels, table, x=covariate)


def _by_labels(title: str, name: str, labels: pd.DataFrame, rows: pd.DataFrame, x: str | None = None) -> list[Panel]:
    """Along time if there is one, or else the label with the most values; the other labels make the layers."""
    labels, rows = labels.reset_index(drop=True), rows.reset_index(drop=True)
    text = labels.map(spell)
    if x is None and not labels.columns.empty:
        x = next((n for n in TIMES if n in labels), None) or text.nunique().iloc[::-1].idxmax()
    if x is None or (text[x] == "").any():
        places = [each.strip("[]") or "the rest" for each in name_rows("", labels)]
        return [Panel(title, "", name, [_layer(places, rows)])] if len(rows) <= 40 else []
    apart = [n for n in labels if n != x and text.groupby(x)[n].nunique().max() > 1]
    if _count(text, apart) > MOST_LAYERS * MOST_PANELS:
        return []
    # The first labels make panels, until the rest make few enough layers.
    split = next(i for i in range(len(apart) + 1) if _count(text, apart[i:]) <= MOST_LAYERS or i == len(apart) - 1)
    outer, inner = (pd.Series(name_rows("", labels[part])).str[1:-1] for part in (apart[:split], apart[split:]))
    if inner.str.len().max() > 24 and len(apart) - split > 1:
        inner = text[apart[split:]].agg(", ".join, axis=1)
    line = text[x].nunique() > MOST_POINTS and not any(isinstance(value, str) for value in labels[x])
    least = rows["lower"].fillna(rows["estimate"]).min()
    log = bool(least >= 1 and rows["upper"].max() > 30 * rows["estimate"].median())
    panels = []
    for which, some in rows.groupby(outer, sort=False):
        layers = [_layer(labels[x][p.index], p, str(key), line) for key, p in some.groupby(inner, sort=False)]
        heading = f"{name}: {which}" if which else title
        panels += [Panel(heading, str(x), name, part, log) for part in batched(layers, MOST_LAYERS)]
    return panels if len(panels) <= 2 * MOST_PANELS else []


def _count(text: pd.DataFrame, names: list[str]) -> int:
    return len(text[names].drop_duplicates()) if names else 1


def _single_values(fit: Results, single: Sequence[tuple[Quantity, pd.DataFrame]], alone: bool) -> list[Panel]:
    """Probabilities share a panel. A size, such as N, gets its posterior."""
    panels, rates = [], []
    for quantity, rows in single:
        name, row = quantity.name, rows.iloc[0]
        bounded = quantity.role == "derived" and row["lower"] >= 0 and row["upper"] <= 1
        if quantity.link in ("logit", "mlogit") or bounded:
            rates.append(rows)
        elif quantity.role == "derived" or quantity.floor or alone:
            if fit.method == "ml" or not row["upper"] > row["lower"]:
                panels.append(Panel(_title(fit, name), "", name, [_layer([name], rows)]))
            else:
                values = fit.posterior(name)[:, 0]
                low, high = np.quantile(values, [0.001, 0.995], method="inverted_cdf")
                curve = _density(values, low, high, "")
                panels.append(Panel(_title(fit, name), name, "posterior density", [curve]))
    if rates:
        table = pd.concat(rates).sort_values("role", ascending=False, kind="stable")  # the parameters first
        limits = 0, None if table["upper"].max() < 0.3 else 1
        panels.append(Panel("Constant rates", "", "probability", [_layer(table["parameter"], table)], limits=limits))
    return panels


def _density(values: np.ndarray, low: float, high: float, label: str) -> Layer:
    """A histogram as a filled line. The bins of whole numbers are whole."""
    edges = np.linspace(low, high, 31)
    if (values % 1 == 0).all():
        edges = np.arange(low - 0.5, high + (step := np.ceil((high - low + 1) / 30)), step)
    height = np.repeat(np.histogram(values, edges)[0] / len(values) / np.diff(edges), 2)
    return Layer(np.repeat(edges, 2)[1:-1], height, label, True, 0 * height, height)


def priors(fit: Results, checks: Checks, most: int = 12) -> list[Panel]:
    """The values that are most like their priors."""
    table, examined = checks[OVERLAP].table, fit.examined
    places = {
        label: (quantity.name, place)
        for quantity in examined.evaluator.direct
        for place, label in enumerate(name_rows(quantity.name, quantity.labels))
    }
    panels = []
    for label, overlap in [] if table is None else table.head(most).itertuples(index=False):
        name, place = places[label]
        both = {"posterior": fit.posterior(name)[:, place], "prior": examined.prior_values[name][:, place]}
        ends = np.concatenate(
            [np.quantile(both["posterior"], [0.001, 0.999]), np.quantile(both["prior"], [0.02, 0.98])]
        )
        layers = [_density(values, ends.min(), ends.max(), which) for which, values in both.items()]
        panels.append(Panel(f"{label}: {overlap:.0%} overlap with its prior", label, "density", layers))
    return panels


def residuals(check: Check) -> Panel | pd.DataFrame | None:
    """Cells with one label beside their prediction; those with more, as a table in the order of their labels."""
    if not check.name.startswith(FIT) or check.table is None or check.table.columns[-1] != "residual":
        return None
    table = check.table.sort_index()
    if table.shape[1] > 6:
        return table
    x = table.iloc[:, 0].tolist() if table.shape[1] == 6 else list(range(1, len(table) + 1))
    line = len(x) > MOST_POINTS and not any(isinstance(value, str) for value in x)
    expected = _layer(x, table.rename(columns={"expected": "estimate"}), "expected, and 95% of new data", line)
    title = check.name.removeprefix(f"{FIT}: ")
    layers = [expected, Layer(x, table["observed"].to_numpy(), "observed")]
    return Panel(title[0].upper() + title[1:], table.columns[0] if table.shape[1] == 6 else "cell", title, layers)


def comparison(table: pd.DataFrame, by: str) -> list[Panel]:
    names, delta = list(map(str, table.index)), table["delta"].to_numpy()
    limits = [delta + z * table["delta_se"].to_numpy() for z in (-2, 2)] if "delta_se" in table else []
    title = f"{by} above the best model's" + (", with two standard errors" if limits else "")
    return [
        Panel(title, "", f"difference in {by}", [Layer(names, delta, "", False, *limits)]),
        Panel("Each model's weight", "", "weight", [Layer(names, table["weight"].to_numpy())], limits=(0, 1)),
    ]
