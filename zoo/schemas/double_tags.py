"""The codes of two tags at a capture: what was seen, what wasn't and what was put on. Their spelling, and their rules.

Each of the three is 1 for the first tag plus 2 for the second.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from zoo.arrays import first

FIRST, SECOND, BOTH = 1, 2, 3


@dataclass(frozen=True)
class Fault:
    row: int
    occasion: int
    problem: str


def spelled(tags: int, unseen: int, added: int, counted: bool) -> str:
    """Such as ``10``, ``1u``, ``10>11`` (given a new second tag) and ``11>r1`` (its first replaced); or ``1>2``."""
    if counted:
        found, released = str(tags.bit_count() or "-"), str((tags | added).bit_count())
    else:
        found = "".join("u" if unseen & tag else "1" if tags & tag else "0" for tag in (FIRST, SECOND))
        found = "--" if found == "00" else found
        released = "".join(
            "r" if tags & added & tag else "1" if (tags | added) & tag else "0" for tag in (FIRST, SECOND)
        )
    return f"{found}>{released}" if added else found


def words(counted: bool) -> list[str]:
    """The spelling of each code of ``joined``."""
    return [spelled(tags, unseen, added, counted) for added, unseen, tags in product(range(4), repeat=3)]


def meanings(counted: bool) -> dict[str, tuple[int, int, int]]:
    """Each word that can be written for a capture, with its tags, unseen and added."""
    every = np.array(list(product(range(4), repeat=3)))
    codes = every[~_breaches(every[:, 0], every[:, 1], every[:, 2], counted).any(axis=0)].tolist()
    return {spelled(tags, unseen, added, counted): (tags, unseen, added) for tags, unseen, added in codes}


def joined(tags: np.ndarray, unseen: np.ndarray | None, added: np.ndarray | None, rows: slice) -> np.ndarray:
    """The three codes as one."""
    codes = tags[rows].astype(np.int16)
    for weight, part in ((4, unseen), (16, added)):
        if part is not None:
            codes += weight * part[rows]
    return codes


_RULES = (
    "a tag is both seen and not seen. Take it out of tags or of tags_unseen.",
    "it was retagged, but one of its tags wasn't seen. Write whether that one was on.",
    "where tags are only counted, a lone tag has the code 1, and none can be replaced or not seen.",
)


def _breaches(tags: np.ndarray, unseen: np.ndarray, added: np.ndarray, counted: bool) -> np.ndarray:
    """By rule of ``_RULES``, and then by capture."""
    told_apart = (tags == SECOND) | ((tags | added) == SECOND) | (unseen > 0) | (tags & added > 0)
    return np.stack([tags & unseen > 0, (unseen > 0) & (added > 0), told_apart & counted])


def fault(caught: np.ndarray, tags: np.ndarray, unseen: np.ndarray, added: np.ndarray, counted: bool) -> Fault | None:
    """The first thing that can't be so. The arrays are by row and occasion."""
    if bad := first((tags | unseen | added > 0) & ~caught):
        return Fault(bad[0], bad[1], "it was not caught, but tags are given.")
    if bad := first(_breaches(tags, unseen, added, counted)):
        return Fault(bad[1], bad[2], _RULES[bad[0]])
    possible, is_new = np.full(len(caught), BOTH, np.uint8), np.ones(len(caught), bool)
    for t in range(caught.shape[1]):
        if bad := first(is_new & (unseen[:, t] > 0)):
            return Fault(bad[0], t, "it was first caught, and one of its tags wasn't seen. Write those it was given.")
        if bad := first(tags[:, t] & ~possible > 0):
            example = "1>2" if counted else "10>11"
            problem = (
                "it carries a tag that it lacked at an earlier capture, and a lost tag can't return. If every animal "
                "that lacked a tag was given a new one, read with retagged=True (--retagged). If only some were, "
                f"write those captures as {example}: the tags found, then those at release. If none was, correct the "
                "record."
            )
            return Fault(bad[0], t, problem)
        possible = np.where(caught[:, t], possible & (tags[:, t] | unseen[:, t]) | added[:, t], possible)
        is_new &= ~caught[:, t]
    return None
