"""Tables and sentences as plain text."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd


def spell(value: object, style: str | None = None) -> str:
    """A cell: four digits of a number, nothing for a missing value, and no control character."""
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    if isinstance(value, float):
        return format(value, style or (".0f" if 1e4 <= abs(value) < 1e9 else ".4g"))
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def as_text(table: pd.DataFrame, formats: Mapping[str, str] = {}) -> str:
    """A plain table that is never cut to fit the terminal."""
    columns = []
    for name, column in table.items():
        cells = [spell(name), *(spell(value, formats.get(str(name))) for value in column.tolist())]
        align = str.rjust if column.dtype.kind in "fi" else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def wrapped(text: str, indent: str = "", hang: str = "  ") -> str:
    return textwrap.fill(text, 110, initial_indent=indent, subsequent_indent=indent + hang, break_on_hyphens=False)


def name_rows(name: str, labels: pd.DataFrame) -> list[str]:
    """Such as ``phi[time=1986, group=male]``."""
    rows = (zip(labels.columns, map(spell, row), strict=True) for row in labels.to_numpy(object))
    known = [", ".join(f"{key}={value}" for key, value in row if value) for row in rows]
    return [f"{name}[{text}]" if text else name for text in known]
