"""The commands that rank models: saved fits, or a whole set."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import zoo
from zoo.api.comparison import page_of
from zoo.api.fit import results_of
from zoo.cli import arguments as arg
from zoo.cli import fitting, folders
from zoo.cli.app import app
from zoo.errors import DataError
from zoo.files.write import write_csv
from zoo.modelling.entry import Entry
from zoo.modelling.registry import lookup
from zoo.printing import as_text

FILES = RANKING_FILE, AVERAGE_FILE, TERMS_FILE, PAGE_FILE = (
    "comparison.csv",
    "averaged.csv",
    "terms.csv",
    "comparison.html",
)

By = Annotated[str | None, Option(help="waic or loo; maximum likelihood uses aicc.", show_default=False)]
CHat = Annotated[str | None, Option(help="Overdispersion, for QAICc: a number, or auto.")]
Weights = Annotated[str, Option(help="akaike, or for fits by NUTS stacking.")]
Terms = Annotated[bool, Option("--terms", help="Print each term's summed weight too.")]
Average = Annotated[bool, Option("--average", help="Print the model-averaged estimates too.")]


@app.command()
def compare(
    fits: Annotated[
        list[Path], Argument(help="Folders written by `zoo fit --out`, or saved fits.", show_default=False)
    ],
    by: By = None,
    c_hat: CHat = None,
    weights: Weights = "akaike",
    terms: Terms = False,
    average: Average = False,
    out: Annotated[Path | None, Option(help=f"A folder for {', '.join(FILES)}; or a .html file.")] = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Rank fits of the same data, best first."""
    names = [path.resolve().name if path.is_dir() else path.stem for path in fits]
    names = names if len(set(names)) == len(names) else list(map(str, fits))
    if len(set(names)) < len(names):
        raise DataError("The same fit is given twice.")
    page_only = out is not None and out.suffix.lower() in (".html", ".htm")
    if out is not None and not page_only:
        folders.check_folder(out, overwrite, *FILES)
    loaded = dict(zip(names, map(folders.load, fits), strict=True))
    table = zoo.compare(loaded, by=by, c_hat=_number(c_hat), weights=weights)
    _print(table, terms, average)
    if out is not None:
        _write(table, out, overwrite, page_only)


@app.command()
@arg.with_reading
def fit_all(
    model: arg.Model,
    file: arg.File,
    reading: arg.Flags,
    settings: Annotated[
        list[str] | None,
        Option("--set", help="Formulas, values or options to try: phi='~ 1; ~ time'. Or repeat it for the same name."),
    ] = None,
    fix: fitting.Fix = None,
    prior: fitting.Prior = None,
    by: By = None,
    c_hat: CHat = None,
    weights: Weights = "akaike",
    terms: Terms = False,
    average: Average = False,
    out: Annotated[
        Path | None, Option(help=f"A folder for the fits, and for {', '.join(FILES)}. Name it again to resume.")
    ] = None,
    seed: arg.Seed = None,
    workers: Annotated[int | None, Option(help="Processes: one for each core.", show_default=False)] = None,
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address.", show_default=False)] = None,
    method: fitting.Method = "nuts",
    draws: fitting.Draws = None,
    tune: fitting.Tune = None,
    chains: fitting.Chains = None,
    target_accept: fitting.TargetAccept = None,
    starts: fitting.Starts = None,
    progress: fitting.Progress = True,
) -> None:
    """Fit every combination of some formulas and options, and rank the models.

    Among the alternatives, the word `default` stands for the model's own formula or value.
    """
    alternatives = _alternatives(lookup(model), settings or [])
    try:
        table = zoo.fit_all(
            model,
            arg.read_file(file, reading),
            method=method,
            priors=fitting.priors(prior),
            fixed=fitting.fixed(fix),
            seed=seed,
            draws=draws,
            tune=tune,
            chains=chains,
            target_accept=target_accept,
            starts=starts,
            by=by,
            c_hat=_number(c_hat),
            weights=weights,
            out=out,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            **alternatives,
        )
    except KeyboardInterrupt:
        kept = f"What was finished is in {out}; run the same command to resume." if out else "--out keeps the fits."
        print(f"Stopped. {kept}", file=sys.stderr)
        raise Exit(130) from None
    _print(table, terms, average)
    if out is not None:
        _write(table, out, overwrite=True)  # the folder is this set's, and these files are made from its fits


def _alternatives(entry: Entry, given: list[str]) -> dict[str, list[object]]:
    found: dict[str, list[object]] = {}
    for text in given:
        ((name, texts),) = arg.pairs([text], "--set", "phi='~ 1; ~ time'").items()
        for each in filter(None, map(str.strip, texts.split(";"))) if texts.strip("; ") else [""]:
            if each == "default":
                found.setdefault(name, []).append(None)
                continue
            for known_as, value in arg.settings(entry, [f"{name}={each}"]).items():
                found.setdefault(known_as, []).append(value)
    return found


def _number(c_hat: str | None) -> float | str | None:
    value = None if c_hat is None else arg.value(c_hat)
    return c_hat if isinstance(value, list) else value


def _print(table: zoo.Comparison, terms: bool, average: bool) -> None:
    print(table)
    for name, fit in table.fits.items():
        if not fit.converged:
            print(f"\n{name}: {results_of(fit).verdict()}")
    if terms:
        print(f"\nSummed weights\n{as_text(table.term_weights(), {'weight': '.3f'})}")
    if average:
        print(f"\nAveraged over the models\n{as_text(table.average())}")


def _write(table: zoo.Comparison, out: Path, overwrite: bool, page_only: bool = False) -> None:
    from zoo.report import pages

    page, written = page_of(table, folders.command()), [out]
    if not page_only:
        written = [out / name for name in FILES]
        folders.make_folder(out)
        write_csv(table.reset_index(), out / RANKING_FILE, overwrite=overwrite)
        write_csv(table.average(), out / AVERAGE_FILE, overwrite=overwrite)
        write_csv(table.term_weights(), out / TERMS_FILE, overwrite=overwrite)
    pages.write(page, written[-1], overwrite)
    print(f"\nWrote {', '.join(map(str, written))}")
