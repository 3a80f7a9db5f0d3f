"""The commands that look at a data file."""

from pathlib import Path
from typing import Annotated

import pandas as pd
from typer import Option

import zoo
from zoo.cli import arguments as arg
from zoo.cli.app import app
from zoo.errors import DataError
from zoo.files.logs.reader import NoOccasions
from zoo.files.write import write_csv
from zoo.printing import as_text

_WIDEST_M_ARRAY = 40
_EXAMPLES = 3


@app.command()
@arg.with_reading
def inspect(
    file: arg.File,
    reading: arg.Flags,
    set_aside: Annotated[
        Path | None, Option(help="A CSV file for all the records of a log that are set aside.")
    ] = None,
    overwrite: arg.Overwrite = False,
) -> None:
    """Say what was understood of a file."""
    try:
        data = arg.read_file(file, reading)
    except NoOccasions as log:
        if set_aside:
            raise
        print(log.summary, log.remedy, sep="\n\n")
        return
    print(data, end="\n\n")
    if isinstance(data, zoo.Histories):
        _print_m_array(data.m_array())
    elif isinstance(data, zoo.Recoveries):
        print("The recovery matrix: animals marked, by the interval in which they were found dead")
        print(as_text(data.recovery_matrix().rename_axis("occasion").reset_index(allow_duplicates=True)))
    elif isinstance(data, zoo.Fates):
        table = data.at_risk().rename_axis("interval").reset_index()
        print("The first interval, and those with a death or another number watched")
        print(as_text(table[(table["died"] > 0) | (table["watched"].diff() != 0)]))
    else:
        print(as_text(data.to_frame(), dict.fromkeys(data.to_frame(), ".10g")))
    if len(aside := data.set_aside):
        print(f"\nSet aside: up to {_EXAMPLES} records for each reason; --set-aside FILE writes all {len(aside):,}")
        shown = aside.sort_values(["reason", "tag", "time"]).groupby("reason", observed=True).head(_EXAMPLES)
        print(as_text(shown.astype(object).where(shown.notna(), None)))
    if set_aside:
        write_csv(aside, set_aside, overwrite=overwrite, simulated=data.simulated)


def _print_m_array(table: pd.DataFrame) -> None:
    print("The m-array: releases, by the occasion of the next capture")
    if len(table) > _WIDEST_M_ARRAY:
        print("(summed over those occasions, which are too many to show; Histories.m_array has each)")
        table = table[["released"]].assign(recaptured=table["released"] - table["never"], never=table["never"])
    print(as_text(table.rename_axis("occasion").reset_index(allow_duplicates=True)))


@app.command()
@arg.with_reading
def convert(
    file: arg.File,
    reading: arg.Flags,
    out: Annotated[Path, Option(help="The file to write: .csv, or .inp for Program MARK.", show_default=False)],
    overwrite: arg.Overwrite = False,
) -> None:
    """Write what was read as a plain CSV file, or as a MARK .inp file."""
    if out.suffix.lower() not in (".csv", ".inp"):
        raise DataError(f"--out must end in .csv or .inp, but is {out}.")
    if any(out.resolve() == each.resolve() for each in file):
        raise DataError(f"--out names {out}, which is being read. Choose another name.")
    data = arg.read_file(file, reading)
    if out.suffix.lower() == ".csv":
        data.to_csv(out, overwrite=overwrite)
    elif isinstance(data, zoo.Histories | zoo.Recoveries | zoo.Fates | zoo.Nests):
        data.to_inp(out, overwrite=overwrite)
    else:
        raise DataError(f"An .inp file holds histories, and these are {type(data).__name__}. Write a .csv file.")
    print(data, f"Written to {out}", sep="\n\n")
