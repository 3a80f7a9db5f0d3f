"""Numbers as people write them: with either decimal mark, and with or without a separator of thousands."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_SPACERS = "' \xa0\u202f"  # separate thousands beside either decimal mark


def decimal_mark(columns: Sequence[pd.Series]) -> str | None:
    """The one mark that some cell uses in a way that no thousands separator could be."""
    found = []
    for mark, other in (",.", ".,"):
        fraction = rf"\d*[{mark}](?:\d{{1,2}}|\d{{4,}}|\d+[eE][+-]?\d+)"
        large = rf"(?:0|\d{{4,}}|\d{{1,3}}(?:[{other}{_SPACERS}]\d{{3}})+)[{mark}]\d+"
        if any(text.str.fullmatch(f"-?(?:{fraction}|{large})").any() for text in columns):
            found.append(mark)
    return found[0] if len(found) == 1 else None


def two_ways(text: pd.Series, marks: str) -> pd.Series:
    """The cells such as 1,234, which with one of these ``marks`` are a thousand or a fraction."""
    return text.str.fullmatch(rf"-?[1-9]\d{{0,2}}[{marks}]\d{{3}}")


def parse(text: pd.Series, mark: str | None) -> np.ndarray:
    """Each cell's number, or NaN. The decimal ``mark`` is a point unless it is known to be a comma."""
    mark, other = (",", ".") if mark == "," else (".", ",")
    separator = f"[{other}{_SPACERS}]"
    grouped = text.str.fullmatch(rf"-?[1-9]\d{{0,2}}(?:{separator}\d{{3}})+(?:[{mark}]\d+)?")
    if grouped.any():
        text = text.mask(grouped, text.str.replace(separator, "", regex=True))
    if mark == ",":
        text = text.mask(text.str.contains(".", regex=False), "?").str.replace(",", ".")
    values = text.where(text.str.fullmatch(NUMBER), "nan").to_numpy(object).astype(float)
    return np.where(np.isinf(values), np.nan, values)
