"""The commands that work out more from a saved fit."""

from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Argument, Option

import zoo
from zoo.api.fit import results_of
from zoo.cli import arguments as arg
from zoo.cli import folders
from zoo.cli.app import app
from zoo.errors import DataError
from zoo.files.write import replacing, write_csv
from zoo.printing import as_text

MOST_PRINTED = 40  # rows
PICTURES = ("png", "svg", "pdf")

Saved = Annotated[Path, Argument(help="A folder written by `zoo fit --out`, or a saved fit.", show_default=False)]
TableFile = Annotated[Path | None, Option(help="A CSV file for the whole table.", show_default=False)]


@app.command()
def predict(
    fit: Saved,
    parameter: Annotated[str, Argument(help="Such as phi.", show_default=False)],
    at: Annotated[list[str] | None, Option(help="A covariate's values: mass=10,15,20. Repeat it.")] = None,
    out: TableFile = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Print a parameter of a saved fit at new values of its covariates."""
    given = arg.pairs(at, "--at", "mass=10,15,20")
    covariates = {name: [arg.value(item) for item in text.split(",")] for name, text in given.items()}
    result = folders.load(fit)
    _show(result, result.predict(parameter, **covariates), out, overwrite)


@app.command()
def states(fit: Saved, out: TableFile = None, overwrite: arg.Overwrite = False) -> None:
    """Print each animal's chance of being in each state on each occasion, and its likeliest path."""
    result = folders.load(fit)
    _show(result, result.states(), out, overwrite)


@app.command()
def animals(fit: Saved, out: TableFile = None, overwrite: arg.Overwrite = False) -> None:
    """Print each animal's own effects, hidden class and missing covariates, given its history."""
    result = folders.load(fit)
    _show(result, result.animals(), out, overwrite)


@app.command()
def plot(
    fit: Saved,
    out: Annotated[Path, Option(help="A .png, .svg or .pdf file.", show_default=False)],
    kind: Annotated[str, Option(help="estimates, fit, priors or data.")] = "estimates",
    overwrite: arg.Overwrite = False,
) -> None:
    """Draw a figure of a saved fit."""
    if (form := out.suffix.lower().removeprefix(".")) not in PICTURES:
        raise DataError(f"Can't draw to {out}. Give a name that ends in .png, .svg or .pdf.")
    with replacing(out, overwrite) as temporary:
        folders.load(fit).plot(kind).savefig(temporary, format=form, dpi=200)
    print(f"Wrote {out}")


def _show(result: zoo.Fit, table: pd.DataFrame, out: Path | None, overwrite: bool) -> None:
    print(as_text(table[:MOST_PRINTED]))
    if len(table) > MOST_PRINTED:
        print(f"({len(table) - MOST_PRINTED} more rows; --out writes them all)")
    if not result.converged:
        print(f"\n{results_of(result).verdict()}")
        table = table if "note" in table else table.assign(note="NOT CONVERGED")
    if out is not None:
        write_csv(table, out, overwrite=overwrite)
        print(f"\nWrote {out}")
