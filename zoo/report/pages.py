"""The HTML of reports, and of what a notebook shows. Jinja escapes all text; only our own drawings are let through."""

from collections.abc import Collection, Iterator, Mapping
from functools import cache
from os import PathLike
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup

from zoo.checks.verdict import Checks
from zoo.errors import DataError
from zoo.files.write import replacing
from zoo.inference.ranking import Ranking
from zoo.inference.results import Results
from zoo.modelling.hooks import Panel, figures_of
from zoo.modelling.registry import lookup
from zoo.printing import name_rows, spell
from zoo.report import reproduce
from zoo.report.grid import grid, grid_axes

SIGNATURE = '<meta name="generator" content="recapture-zoo">'
FORMATS = {"ess": ".0f", "r_hat": ".3f", "residual": ".2f", "overlap": ".2f"}
UNFOLDED = 15  # a quantity with more rows opens on a click
NUMBERS = ("estimate", "lower", "upper", "sd", "ess", "r_hat")


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    made = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    made.filters |= {"spell": spell, "figures": figures_of, "cells": _cells, "quantities": _quantities}
    return made


def notebook(what: str, **values: object) -> str:
    """``what`` is a fit, checks, a comparison or data, which is also the name of its one value."""
    return _environment().get_template("notebook.html").render(what=what, **values)


def of_fit(fit: Results, checks: Checks, command: str | None = None) -> str:
    from zoo.checks import identifiability, prior_influence
    from zoo.report import panels

    residuals: dict[str, dict[str, object]] = {}
    for check in checks:
        found = panels.residuals(check)
        if isinstance(found, Panel):
            # A few cells that fit read as well in their table, and a drawing takes longer than a check.
            if check.status in ("warn", "fail") or (check.status == "pass" and np.size(found.layers[0].x) > UNFOLDED):
                residuals[check.name] = {"figures": _figures([found])}
        elif found is not None:
            residuals[check.name] = {"grid": _grid(found)}
    if (overlap := checks[prior_influence.OVERLAP]).status == "warn":
        residuals[overlap.name] = {"figures": _figures(panels.priors(fit, checks, most=2))}
    lost = checks[identifiability.NAME].table
    return (
        _environment()
        .get_template("fit.html")
        .render(
            signature=Markup(SIGNATURE),
            fit=fit,
            entries={name: lookup(model) for name, model in fit.models().items()},
            checks=checks,
            details=residuals,
            lost=set() if lost is None else set(lost["not estimable"]),
            figures=_figures(panels.estimates(fit)),
            call=reproduce.of_fit(fit),
            command=command,
        )
    )


def of_comparison(
    comparison: Ranking, averaged: pd.DataFrame, terms: pd.DataFrame, checks: Checks, command: str | None = None
) -> str:
    from zoo.report import panels

    fits = {name: comparison.fits[name] for name in comparison.table.index}
    return (
        _environment()
        .get_template("comparison.html")
        .render(
            signature=Markup(SIGNATURE),
            comparison=comparison,
            fits=fits,
            averaged=averaged,
            terms=terms,
            checks=checks,
            citations=dict.fromkeys(lookup(m).citation for fit in fits.values() for m in fit.models().values()),
            figures=_figures(panels.comparison(comparison.table, comparison.criterion)),
            call=reproduce.of_comparison(comparison),
            command=command,
        )
    )


def write(text: str, path: str | PathLike[str], overwrite: bool) -> Path:
    target = Path(path)
    if overwrite and target.is_file() and target.stat().st_size:
        with target.open("rb") as file:
            if SIGNATURE.encode() not in file.read(1000):
                raise DataError(f"{target} exists and is not a report, so it is left alone. Choose another name.")
    with replacing(target, overwrite) as temporary:
        temporary.write_text(text, "utf-8", errors="backslashreplace")
    return target


def _figures(found: list[Panel]) -> list[tuple[str, Markup]]:
    from zoo.report.drawing import svg

    return [(panel.title, Markup(svg(panel))) for panel in found]


def _grid(table: pd.DataFrame) -> dict[str, object]:
    rows, columns, places = grid(table)
    cells = [
        (spell(observed), f"{expected:.1f}", f"{residual:.1f}", int(np.clip(np.nan_to_num(residual), -3, 3)))
        for observed, expected, residual in table[["observed", "expected", "residual"]].itertuples(index=False)
    ]
    body = [(name, [cells[i] if i >= 0 else None for i in row]) for name, row in zip(rows, places, strict=True)]
    return {"axes": grid_axes(table), "columns": columns, "rows": body}


def _cells(table: pd.DataFrame, formats: Mapping[str, str] = FORMATS) -> dict[str, object]:
    columns = [[spell(value, formats.get(str(name))) for value in column.tolist()] for name, column in table.items()]
    kinds = [_kind(dtype.kind, column) for dtype, column in zip(table.dtypes, columns, strict=True)]
    rows = [list(zip(row, kinds, strict=True)) for row in zip(*columns, strict=True)]
    return {"head": list(zip(map(spell, table.columns), kinds, strict=True)), "rows": rows}


def _kind(dtype: str, texts: list[str]) -> str:
    """A column's CSS class."""
    if dtype in "fiu":
        return "number"
    return "prose" if any(len(text) > 40 for text in texts) else ""


def _quantities(table: pd.DataFrame, most: int | None, lost: Collection[str] = ()) -> dict[str, object]:
    """The summary by quantity, with each row's labels in one cell."""
    table = table[table["role"] != "contrast"] if "role" in table else table
    numbers = [name for name in NUMBERS if name in table and (name == "estimate" or table[name].notna().any())]
    labels = [name for name in table if name not in ("parameter", "role", "note", *NUMBERS)]

    def rows(name: str, part: pd.DataFrame) -> Iterator[tuple[str, list[str], str]]:
        own = zip(name_rows(name, part[labels]), part[numbers].to_numpy().tolist(), part["note"], strict=True)
        for label, values, note in own:
            flag = "not estimable" if label in lost and "not estimable" not in note else ""
            cells = [spell(value, FORMATS.get(column)) for column, value in zip(numbers, values, strict=True)]
            yield label[len(name) + 1 : -1], cells, "; ".join(filter(None, [note, flag]))

    parts = table.groupby("parameter", sort=False)
    blocks = [(name, list(rows(str(name), part[:most])), len(part) - len(part[:most])) for name, part in parts]
    short = [block for block in blocks if len(block[1]) <= UNFOLDED]
    return {"columns": numbers, "short": short, "long": [block for block in blocks if len(block[1]) > UNFOLDED]}
