"""The command that runs a simulation study from a file."""

import sys
import tomllib
from inspect import signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import zoo
from zoo.cli import arguments as arg
from zoo.cli.app import app
from zoo.errors import DataError, listed, unknown
from zoo.files.write import replacing, write_csv

# Where a study runs is for whoever runs it to say: a file from elsewhere must not send work to an address.
FLAGS_ONLY = ("out", "scheduler", "progress")


@app.command()
def study(
    file: Annotated[Path, Argument(help="A TOML file with the arguments of `zoo.study`.", show_default=False)],
    out: Annotated[
        Path | None, Option(help="The folder for the results: FILE-results, by default.", show_default=False)
    ] = None,
    replicates: Annotated[int | None, Option(help="In place of the file's.", show_default=False)] = None,
    seed: arg.Seed = None,
    workers: Annotated[int | None, Option(help="Processes: one for each core.", show_default=False)] = None,
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address.", show_default=False)] = None,
    progress: Annotated[bool, Option(help="Show the progress bar.")] = True,
) -> None:
    """Run a simulation study, or resume it: bias, RMSE, relative SE and coverage over a grid of designs.

    The file has `simulate = "popan"` and `replicates = 100`; under `[truth]`, values such as `phi = 0.8`; under
    `[grid]`, lists such as `N = [200, 1000]`; and under each `[fit.NAME]`, settings such as `phi = "~ time"`.
    """
    plan = _read(file)
    if scheduler is not None:
        plan.pop("workers", None)
    flags = {"replicates": replicates, "seed": seed, "workers": workers, "scheduler": scheduler}
    plan |= {name: value for name, value in flags.items() if value is not None}
    out = out or file.with_name(f"{file.stem}-results")
    try:
        result = zoo.study(**plan, out=out, progress=progress)
    except KeyboardInterrupt:
        print(f"Stopped. What was finished is in {out}; run the same command to resume.", file=sys.stderr)
        raise Exit(130) from None
    except DataError as error:
        raise DataError(f"{file}: {error}") from error
    print(result)

    tables = {"summary": result.summary(), "selection": result.selection()}
    tables |= {"fits": result.fits(), "estimates": result.estimates()}
    for name, table in tables.items():
        write_csv(table, out / f"{name}.csv", overwrite=True, simulated=True)
    written = [f"{name}.csv" for name in tables]
    if tables["summary"]["used"].any():
        with replacing(out / "study.png", overwrite=True) as temporary:
            result.plot().savefig(temporary, format="png", dpi=130)
        written.append("study.png")
    print(f"\nWrote {listed(written)} in {out}")


def _read(file: Path) -> dict[str, Any]:
    try:
        plan = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise DataError(f"Can't read {file}: {error.strerror}.") from error
    except ValueError as error:
        raise DataError(f"{file} is not TOML in UTF-8: {error}. `zoo study --help` shows what it holds.") from error
    for name in plan:
        if name in FLAGS_ONLY:
            raise DataError(f"{file}: {name} doesn't go in the file. Give it on the command line, as --{name}.")
        if name not in (known := [key for key in signature(zoo.study).parameters if key not in FLAGS_ONLY]):
            raise unknown("key", name, known, f"in {file}")
    if "simulate" not in plan:
        raise DataError(f'{file} must begin by naming the model to simulate from, such as simulate = "popan".')
    return plan
