"""Labels that differ only in case: one word typed in two ways, or two codes?"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import listed


@dataclass(frozen=True)
class Spelled:
    labels: pd.Series  # as they came, with one spelling for each word
    notes: list[str]


def one_spelling(labels: pd.Series, rows: np.ndarray, name: str, keep_case: bool | None) -> Spelled:
    """Of the distinct ``labels`` of a column, which stand in so many ``rows`` each. The commonest spelling wins.

    By default words are joined (female, Female) and codes are not (Aa, AA). ``keep_case`` settles it for both.
    """
    folded = labels.str.lower()
    twins = pd.DataFrame({"label": labels, "rows": rows})[folded.duplicated(keep=False) & labels.notna()]
    twins = twins.sort_values("rows", ascending=False, kind="stable")
    usual: dict[str, str] = {}
    for spellings in twins.groupby(folded)["label"].agg(list):
        if keep_case is False or (keep_case is None and _one_word(spellings)):
            usual |= dict.fromkeys(spellings[1:], spellings[0])

    notes = []
    if usual:
        labels = labels.map(usual).fillna(labels).astype("str")
        joined = listed((f"{other} as {label}" for other, label in usual.items()), 6)
        notes.append(
            f"Column {name!r} has labels that differ only in case, which are read as one: {joined}. To keep them "
            "apart, give keep_case=True (--keep-case)."
        )
    left = labels.dropna().drop_duplicates()
    if len(alike := left[left.str.lower().str.rstrip(".").duplicated(keep=False)]):
        notes.append(f"Column {name!r} has labels that look alike and are kept apart: {listed(alike, 6)}.")
        if keep_case is None and alike.str.lower().duplicated().any():
            notes[-1] += " If case means nothing, give keep_case=False (--no-keep-case)."
    return Spelled(labels, notes)


def _one_word(spellings: list[str]) -> bool:
    """Whether each run of letters in which the spellings differ is an ordinary word."""
    runs = zip(*(re.findall(r"[^\W\d_]+", spelling) for spelling in spellings), strict=False)
    return all(len(set(run)) == 1 or all(map(_is_word, run)) for run in runs)


def _is_word(letters: str) -> bool:
    lower = letters.lower()
    if letters not in (lower, letters.upper(), letters.capitalize()):  # AaBb
        return False
    if re.fullmatch(r"(?:(.)\1+)+", lower):  # a genotype: AABB, aabb
        return False
    can_be_said = not lower.isascii() or re.search("[aeiouy]", lower)  # not so a set of colour rings: RGB, rgb
    return lower == "no" or (len(lower) > 2 and bool(can_be_said))
