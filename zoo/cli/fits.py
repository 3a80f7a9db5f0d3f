"""The commands that fit and compare."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import zoo
from zoo.api import storage
from zoo.api.comparison import page_of
from zoo.api.fit import results_of
from zoo.checks.verdict import brief
from zoo.cli import arguments as arg
from zoo.cli.app import app
from zoo.errors import DataError
from zoo.files.write import replacing, write_csv
from zoo.modelling.registry import lookup
from zoo.printing import as_text

FIT_FILE, SUMMARY_FILE, REPORT_FILE = "fit.nc", "summary.csv", "report.html"
RANKING_FILE, AVERAGE_FILE, COMPARISON_FILE = "comparison.csv", "averaged.csv", "comparison.html"


def _method(help: str) -> object:
    return Option(help=help, rich_help_panel="The method", show_default=False)


@app.command()
@arg.with_reading
def fit(
    model: arg.Model,
    file: arg.File,
    reading: dict[str, object],
    settings: Annotated[list[str] | None, Option("--set", help="A formula, value or option: phi='~ time'.")] = None,
    fix: Annotated[list[str] | None, Option(help="Fix cells: 'p[time=1984]=0'.")] = None,
    prior: Annotated[list[str] | None, Option(help="A prior, phi='Beta(2, 2)', or the name of a set.")] = None,
    out: Annotated[Path | None, Option(help=f"A folder for {SUMMARY_FILE}, {FIT_FILE} and {REPORT_FILE}.")] = None,
    check: Annotated[bool, Option(help="Run the checks, and with --out write the report.")] = True,
    overwrite: arg.Overwrite = False,
    seed: arg.Seed = None,
    method: Annotated[str, _method("nuts (the default), or ml for maximum likelihood.")] = "nuts",
    draws: Annotated[int | None, _method("Draws kept from each chain: 1000.")] = None,
    tune: Annotated[int | None, _method("Draws for tuning each chain: 1000.")] = None,
    chains: Annotated[int | None, _method("Chains: 4.")] = None,
    cores: Annotated[int | None, _method("Chains run at once.")] = None,
    target_accept: Annotated[float | None, _method("Raise it against divergences: 0.9.")] = None,
    starts: Annotated[int | None, _method("Starting points for maximum likelihood: 4.")] = None,
    progress: Annotated[bool, _method("Show the progress bar.")] = True,
) -> None:
    """Fit a model to a file, and print the estimates and the verdict of the checks."""
    given = locals()
    entry = lookup(model)
    if out is not None:
        _check_folder(out, overwrite, FIT_FILE, SUMMARY_FILE, REPORT_FILE)
    named = prior is not None and len(prior) == 1 and "=" not in prior[0]
    result = zoo.fit(
        model,
        arg.read_file(file, reading),
        priors=prior[0] if prior and named else arg.pairs(prior, "--prior", "phi='Beta(2, 2)'"),
        fixed={cells: arg.value(text) for cells, text in arg.pairs(fix, "--fix", "'p[time=1984]=0'").items()},
        **{
            n: given[n]
            for n in ("method", "seed", "draws", "tune", "chains", "cores", "target_accept", "starts", "progress")
        },
        **arg.settings(entry, settings),
    )
    print(result)
    if out is not None:
        _make_folder(out)
        result.save(out / FIT_FILE, overwrite=overwrite)
        write_csv(result.summary(), out / SUMMARY_FILE, overwrite=overwrite)
    if check:
        print(f"\n{brief(result.check())}")
    if out is not None:
        # An earlier fit's report must not be left beside this one.
        reported = check or (out / REPORT_FILE).exists()
        if reported:
            from zoo.report import pages

            pages.write(pages.of_fit(results_of(result), result.check(), _command()), out / REPORT_FILE, overwrite)
        written = [SUMMARY_FILE, FIT_FILE, REPORT_FILE] if reported else [SUMMARY_FILE, FIT_FILE]
        print(f"\nWrote {', '.join(str(out / name) for name in written)}")


@app.command("check")
def check_fit(
    fit: Annotated[Path, Argument(help="A folder written by `zoo fit --out`, or a saved fit.", show_default=False)],
    out: Annotated[Path | None, Option(help="A file for the report, such as report.html.")] = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Print a saved fit's checks in full."""
    result = _load(fit)
    print(f"{results_of(result).heading()}\n\n{result.check()}")
    if out is not None:
        print(f"\nWrote {result.report(out, overwrite=overwrite)}")


@app.command()
def profile(
    fit: Annotated[Path, Argument(help="A fit by --method ml: its folder or file.", show_default=False)],
    names: Annotated[list[str] | None, Argument(help="Quantities, such as N; by default the parameters.")] = None,
    out: Annotated[Path | None, Option(help="A CSV file for the table.")] = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Print a saved fit's estimates with profile-likelihood limits."""
    table = _load(fit).profile(*names or ())
    print(as_text(table.dropna(axis=1, how="all")))
    if out is not None:
        write_csv(table, out, overwrite=overwrite)
        print(f"\nWrote {out}")


@app.command()
def vcov(
    fit: Annotated[Path, Argument(help="A folder written by `zoo fit --out`, or a saved fit.", show_default=False)],
    out: Annotated[Path | None, Option(help="A CSV file for the matrix.")] = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Print the covariance matrix of a saved fit's coefficients."""
    result = _load(fit)
    table = result.vcov().reset_index()
    print(as_text(table))
    if not result.converged:
        print(f"\n{results_of(result).verdict()}")
    if out is not None:
        write_csv(table, out, overwrite=overwrite)
        print(f"\nWrote {out}")


@app.command()
def arviz(
    fit: Annotated[Path, Argument(help="A folder written by `zoo fit --out`, or a saved fit.", show_default=False)],
    out: Annotated[Path, Option(help="A NetCDF file for az.from_netcdf, such as arviz.nc.", show_default=False)],
    thin: Annotated[int, Option(help="Keep one draw in so many.")] = 1,
    predictive: Annotated[bool, Option(help="Include the posterior predictive.")] = True,
    max_gb: Annotated[float, Option(help="The most memory for the arrays by draw and point.")] = 2.0,
    overwrite: arg.Overwrite = False,
) -> None:
    """Write a saved fit with all the groups that ArviZ's functions ask for."""
    result = _load(fit)
    if storage.format_version(out) is not None:
        raise DataError(f"{out} is a saved fit, so it is left alone. Choose another name.")
    with replacing(out, overwrite) as temporary:
        result.to_arviz(thin=thin, predictive=predictive, max_gb=max_gb).to_netcdf(temporary, engine="h5netcdf")
    print(f"Wrote {out}")


@app.command()
def compare(
    fits: Annotated[
        list[Path], Argument(help="Folders written by `zoo fit --out`, or saved fits.", show_default=False)
    ],
    by: Annotated[str | None, Option(help="waic or loo; maximum likelihood uses aicc.", show_default=False)] = None,
    c_hat: Annotated[str | None, Option(help="Overdispersion, for QAICc: a number, or auto.")] = None,
    weights: Annotated[str, Option(help="akaike, or for fits by NUTS stacking.")] = "akaike",
    terms: Annotated[bool, Option("--terms", help="Print each term's summed weight too.")] = False,
    average: Annotated[bool, Option("--average", help="Print the model-averaged estimates too.")] = False,
    out: Annotated[
        Path | None, Option(help=f"A folder for {RANKING_FILE}, {AVERAGE_FILE} and {COMPARISON_FILE}; or a .html file.")
    ] = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Rank fits of the same data, best first."""
    names = [path.resolve().name if path.is_dir() else path.stem for path in fits]
    names = names if len(set(names)) == len(names) else list(map(str, fits))
    if len(set(names)) < len(names):
        raise DataError("The same fit is given twice.")
    page_only = out is not None and out.suffix.lower() in (".html", ".htm")
    if out is not None and not page_only:
        _check_folder(out, overwrite, RANKING_FILE, AVERAGE_FILE, COMPARISON_FILE)
    loaded = dict(zip(names, map(_load, fits), strict=True))
    table = zoo.compare(loaded, by=by, c_hat=None if c_hat is None else arg.value(c_hat), weights=weights)
    print(table)
    for name, result in loaded.items():
        if not result.converged:
            print(f"\n{name}: {results_of(result).verdict()}")
    if terms:
        print(f"\nSummed weights\n{as_text(table.term_weights(), {'weight': '.3f'})}")
    if average:
        print(f"\nAveraged over the models\n{as_text(table.average())}")
    if out is None:
        return

    from zoo.report import pages

    page, written = page_of(table, _command()), [out]
    if not page_only:
        written = [out / RANKING_FILE, out / AVERAGE_FILE, out / COMPARISON_FILE]
        _make_folder(out)
        write_csv(table.reset_index(), written[0], overwrite=overwrite)
        write_csv(table.average(), written[1], overwrite=overwrite)
    pages.write(page, written[-1], overwrite)
    print(f"\nWrote {', '.join(map(str, written))}")


def _load(path: Path) -> zoo.Fit:
    return zoo.load(path / FIT_FILE if path.is_dir() else path)


def _command() -> str:
    return shlex.join(["zoo", *sys.argv[1:]])


def _check_folder(out: Path, overwrite: bool, *names: str) -> None:
    """Before the work, so that no time is lost on it."""
    for folder in (out, *out.parents):
        if folder.exists() and not folder.is_dir():
            raise DataError(f"--out needs a folder, and {folder} is a file.")
    for name in names:
        if (out / name).exists() and not overwrite:
            raise DataError(f"{out / name} exists already. Choose another folder, or pass --overwrite.")


def _make_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"Can't make the folder {out}: {error.strerror}.") from error
