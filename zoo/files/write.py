"""Writing files: whole or not at all, never over another unasked, and with text that stays text."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import pandas as pd

from zoo.errors import DataError
from zoo.files import heading

SIMULATED = "# Simulated data, made by recapture-zoo"
_FORMULA = r"(?s)'*\s*[=+\-@\t\r].*"  # with any apostrophes of its own, so that ours can be told from them
_NEGATIVE = r"-(?:0|[1-9][0-9]*)(?:\.[0-9]+)?"


@contextmanager
def replacing(path: str | Path, overwrite: bool) -> Iterator[Path]:
    """Yields a temporary path, which takes the place of ``path`` once it is written."""
    target = Path(path)
    if target.exists() and not overwrite:
        raise DataError(f"{target} exists already. Choose another name, or pass overwrite=True (--overwrite).")
    if not target.parent.is_dir():
        raise DataError(f"Can't write {target}: there is no folder {target.parent}. Make it first.")
    temporary = target.with_name(f".{target.name}.{uuid4().hex}")
    try:
        yield temporary
        os.replace(temporary, target)
    except OSError as error:
        raise DataError(f"Can't write {target}: {error.strerror or error}.") from error
    finally:
        temporary.unlink(missing_ok=True)


def write_text(text: str, path: str | Path, overwrite: bool) -> None:
    with replacing(path, overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def write_csv(table: pd.DataFrame, path: str | Path, *, overwrite: bool, simulated: bool = False) -> None:
    write_text(csv_text(table, simulated), path, overwrite)


def write_data(
    table: pd.DataFrame, simulated: bool, read_options: Mapping[str, object], path: str | Path, overwrite: bool
) -> None:
    """A schema's plain form, under a comment with the options that it must be read with."""
    table = table.copy(deep=False)
    for i, (_, column) in enumerate(table.items()):
        if column.dtype.kind == "f" and (column.isna() | (column % 1 == 0) & (column.abs() < 2**53)).all():
            table.isetitem(i, column.astype("Int64"))  # counts with gaps are held as floats
        elif column.dtype.kind == "O" and _differ_in_case(column):
            read_options = {**read_options, "keep_case": True}
    comment = heading.written(read_options) if read_options else ""
    write_text(csv_text(table, simulated, comment), path, overwrite)


def _differ_in_case(labels: pd.Series) -> bool:
    return bool(labels.dropna().astype(str).drop_duplicates().str.lower().duplicated().any())


def csv_text(table: pd.DataFrame, simulated: bool = False, comment: str = "") -> str:
    safe = table.rename(columns=_as_text)
    for i, kind in enumerate(table.dtypes):
        if kind.kind not in "biufM":
            safe.isetitem(i, pd.Series(map(_as_text, table.iloc[:, i].tolist()), table.index, object))
    lines = [f"{SIMULATED}\n"] if simulated else []
    if comment:
        lines.append(f"# {comment}\n")
    return "".join(lines) + safe.to_csv(index=False, lineterminator="\n")


def _as_text(value: object) -> object:
    """A leading apostrophe stops a spreadsheet from running a label as a formula; our reader takes it off."""
    runs = isinstance(value, str) and re.fullmatch(_FORMULA, value) and not re.fullmatch(_NEGATIVE, value)
    return f"'{value}" if runs else value
