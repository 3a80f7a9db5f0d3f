"""The command that tries the catalogue's intervals at fixed truths."""

import sys
from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Argument, Exit, Option

from zoo.cli.app import app
from zoo.errors import DataError, unknown
from zoo.files.write import write_csv
from zoo.modelling.registry import entries, lookup
from zoo.printing import as_text
from zoo.studies import validation

TROUBLE = ["model", "scenario", "method", "parameter", "label", "truth", "bias", "coverage", "warned", "failed"]


@app.command()
def validate(
    models: Annotated[list[str] | None, Argument(help="By default, all.", show_default=False)] = None,
    out: Annotated[Path, Option(help="The folder for the results. Run it again to resume.")] = Path("validated"),
    method: Annotated[str | None, Option(help="ml or nuts; by default both.", show_default=False)] = None,
    scenario: Annotated[str, Option(help="Only the scenarios with this in their names.", show_default=False)] = "",
    replicates: Annotated[int | None, Option(help="200 by ml and 30 by NUTS, by default.", show_default=False)] = None,
    seed: Annotated[int, Option(help="For the simulated data and the fits.")] = 1,
    workers: Annotated[int | None, Option(help="Processes: one for each core.", show_default=False)] = None,
) -> None:
    """Fit each model to data simulated at fixed truths, and report the bias and coverage of all that it reports.

    It ends with status 1 if an interval misses too often without a warning.
    """
    if method is not None and method not in validation.REPLICATES:
        raise unknown("method", method, validation.REPLICATES)
    chosen = [lookup(name) for name in models or entries()]
    trials = list(validation.trials(chosen, [method] if method else list(validation.REPLICATES), scenario))
    if not trials:
        raise DataError("There is no such scenario. An entry declares its own, as Entry(scenarios=[...]).")

    tables = []
    try:
        for number, trial in enumerate(trials, 1):
            print(f"{number} of {len(trials)}: {trial}", file=sys.stderr, flush=True)
            tables.append(trial.run(out, replicates, seed, workers))
    except KeyboardInterrupt:
        print(f"Stopped. What was finished is in {out}; run the same command to resume.", file=sys.stderr)
        raise Exit(130) from None

    table = pd.concat(tables, ignore_index=True)
    overview = validation.overview(table)
    write_csv(table, out / "quantities.csv", overwrite=True, simulated=True)
    write_csv(overview, out / "overview.csv", overwrite=True, simulated=True)
    print(f"Simulated data. ± is a Monte Carlo error.\n\n{as_text(overview)}")
    untried = table[table["verdict"] == validation.NO_TRUTH]
    for model, names in untried.groupby("model")["parameter"]:
        print(f"\nThe simulator of {model} gives no truth for some values of: {', '.join(names.unique())}")
    failing = table[table["verdict"] == validation.FAILS]
    if len(failing):
        print(f"\nThese miss the truth too often, with no warning:\n{as_text(failing[TROUBLE])}")
    print(f"\nWrote quantities.csv and overview.csv in {out}")
    raise Exit(int(len(failing) > 0))
