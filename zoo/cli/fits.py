"""The commands that fit a model, and look into a saved fit."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import zoo
from zoo.api import storage
from zoo.api.fit import results_of
from zoo.checks.verdict import brief
from zoo.cli import arguments as arg
from zoo.cli import fitting, folders
from zoo.cli.app import app
from zoo.cli.folders import FIT_FILE
from zoo.errors import DataError
from zoo.files.write import replacing, write_csv
from zoo.modelling.registry import lookup
from zoo.printing import as_text

SUMMARY_FILE, REPORT_FILE = "summary.csv", "report.html"


@app.command()
@arg.with_reading
def fit(
    model: arg.Model,
    file: arg.File,
    reading: dict[str, object],
    settings: Annotated[list[str] | None, Option("--set", help="A formula, value or option: phi='~ time'.")] = None,
    fix: fitting.Fix = None,
    prior: fitting.Prior = None,
    out: Annotated[Path | None, Option(help=f"A folder for {SUMMARY_FILE}, {FIT_FILE} and {REPORT_FILE}.")] = None,
    check: Annotated[bool, Option(help="Run the checks, and with --out write the report.")] = True,
    overwrite: arg.Overwrite = False,
    seed: arg.Seed = None,
    method: fitting.Method = "nuts",
    draws: fitting.Draws = None,
    tune: fitting.Tune = None,
    chains: fitting.Chains = None,
    cores: fitting.Cores = None,
    target_accept: fitting.TargetAccept = None,
    starts: fitting.Starts = None,
    progress: fitting.Progress = True,
) -> None:
    """Fit a model to a file, and print the estimates and the verdict of the checks."""
    given = locals()
    entry = lookup(model)
    if out is not None:
        folders.check_folder(out, overwrite, FIT_FILE, SUMMARY_FILE, REPORT_FILE)
    result = zoo.fit(
        model,
        arg.read_file(file, reading),
        priors=fitting.priors(prior),
        fixed=fitting.fixed(fix),
        **{
            n: given[n]
            for n in ("method", "seed", "draws", "tune", "chains", "cores", "target_accept", "starts", "progress")
        },
        **arg.settings(entry, settings),
    )
    print(result)
    if out is not None:
        folders.make_folder(out)
        result.save(out / FIT_FILE, overwrite=overwrite)
        write_csv(result.summary(), out / SUMMARY_FILE, overwrite=overwrite)
    if check:
        print(f"\n{brief(result.check())}")
    if out is not None:
        # An earlier fit's report must not be left beside this one.
        reported = check or (out / REPORT_FILE).exists()
        if reported:
            from zoo.report import pages

            pages.write(
                pages.of_fit(results_of(result), result.check(), folders.command()), out / REPORT_FILE, overwrite
            )
        written = [SUMMARY_FILE, FIT_FILE, REPORT_FILE] if reported else [SUMMARY_FILE, FIT_FILE]
        print(f"\nWrote {', '.join(str(out / name) for name in written)}")


@app.command("check")
def check_fit(
    fit: Annotated[Path, Argument(help="A folder written by `zoo fit --out`, or a saved fit.", show_default=False)],
    out: Annotated[Path | None, Option(help="A file for the report, such as report.html.")] = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Print a saved fit's checks in full."""
    result = folders.load(fit)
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
    table = folders.load(fit).profile(*names or ())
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
    result = folders.load(fit)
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
    result = folders.load(fit)
    if storage.format_version(out) is not None:
        raise DataError(f"{out} is a saved fit, so it is left alone. Choose another name.")
    with replacing(out, overwrite) as temporary:
        result.to_arviz(thin=thin, predictive=predictive, max_gb=max_gb).to_netcdf(temporary, engine="h5netcdf")
    print(f"Wrote {out}")
