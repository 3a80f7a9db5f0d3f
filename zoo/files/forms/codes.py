"""The spelling of capture histories: text to the channels of ``Histories``."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, TypedDict

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from zoo.arrays import first
from zoo.errors import DataError, listed
from zoo.files.tables.column import Column
from zoo.files.tables.table import AS_TEXT, MISSING
from zoo.files.tables.tags import SCIENTIFIC
from zoo.schemas import double_tags
from zoo.schemas.limits import too_large

type Refuse = Callable[[str, int | None], NoReturn]

# The R package marked's pairs of tags
_MARKED = {"0": "00", ".": "..", "++": "11", "+-": "10", "-+": "01", "--": "--"}
_MARKED |= {"+u": "1u", "u+": "u1", "-u": "0u", "u-": "u0", "uu": "uu"}
_ONE_OF_TWO = "1X"  # the R package Petersen's: one tag is left, and it isn't known which
_YES_NO = ({"true": "1", "false": "0"}, {"yes": "1", "no": "0"}, {"y": "1", "n": "0"}, {"t": "1", "f": "0"})


class Channels(TypedDict, total=False):
    """The fields of ``Histories`` that the codes give."""

    caught: np.ndarray
    sampled: np.ndarray
    heard: np.ndarray
    states: tuple[str, ...]
    state: np.ndarray
    tags: np.ndarray
    tags_added: np.ndarray
    tags_unseen: np.ndarray
    tags_counted: bool


@dataclass(frozen=True)
class Spelling:
    tags: int | str | None = None
    antenna: bool = False
    states: Sequence[str] | None = None
    retagged: bool = False  # every recaptured animal that lacked a tag was given a new one

    def __post_init__(self) -> None:
        if self.tags not in (None, 1, 2, "count"):
            raise DataError(f"tags={self.tags!r} is unknown. Use tags=2 for two tags told apart, or tags='count'.")
        if self.tags in (2, "count") and (self.antenna or self.states):
            raise DataError("`tags` can't be given with `antenna` or `states`: the tags take an occasion's whole code.")
        if self.states is not None:
            if not isinstance(self.states, list | tuple | range):
                raise DataError("For histories, `states` lists the codes in their order, such as ['S', 'M', 'L'].")
            object.__setattr__(self, "states", tuple(map(str, self.states)))

    @property
    def width(self) -> int:
        return 2 if self.tags == 2 or self.antenna else 1


@dataclass
class Cells:
    """Histories as a matrix of indices into ``words``. Row ``of_row[i]`` of it is the table's row i."""

    index: np.ndarray
    words: list[str]
    of_row: np.ndarray

    def by_cell(self, by_word: ArrayLike, kind: type = bool) -> np.ndarray:
        return np.array(by_word, kind)[self.index]

    def refuse_among(self, wrong: Sequence[bool], problem: str, refuse: Refuse) -> None:
        if any(wrong) and (bad := first(np.array(wrong)[self.index])):
            cells = [self.words[i] for i in self.index[bad[0]]]
            history = ("" if len(set(map(len, cells))) == 1 else ",").join(cells)
            found = f"the history {history[:120]!r} has {cells[bad[1]][:40]!r} on occasion {bad[1] + 1}"
            refuse(f"{found}. {problem}", int((self.of_row == bad[0]).argmax()))


def split(column: Column, spelling: Spelling, refuse: Refuse) -> Cells:
    """From one column of histories, with or without commas between the occasions."""
    of_row, texts = column.distinct
    if bad := column.first_row(texts.str.fullmatch(SCIENTIFIC)):
        refuse(f"a spreadsheet has made the history into the number {column[bad[0]]}. {AS_TEXT}", *bad)
    if bad := column.first_row(texts.str.lower().isin(MISSING)):
        refuse("the history is missing. Fill it in, or remove the row.", *bad)
    if len(texts) > 2 and texts.str.fullmatch(r"[1-9]\d*\.0").all():
        refuse(f"the histories were saved as numbers, such as {column[0]}, which loses leading zeros. {AS_TEXT}", 0)
    if spelling.tags in (2, "count") and texts.str.contains(">", regex=False).any():
        texts = _with_commas(texts, spelling.width)
    commas = bool(texts.str.contains(",", regex=False).any())
    bare = texts if commas else texts.str.replace("[\\s\xa0]", "", regex=True)
    lengths = (bare.str.count(",") + 1 if commas else bare.str.len()).to_numpy()
    length = _common_length(column, bare, lengths, refuse)
    if problem := too_large(len(of_row), length if commas else length // spelling.width):
        refuse(problem, None)

    array = pa.chunked_array(pa.array(bare, pa.large_string())).combine_chunks()
    if commas:
        index, words = Column.of(pc.utf8_trim_whitespace(pc.split_pattern(array, ",").flatten())).distinct
        return Cells(index.reshape(len(texts), length), words.tolist(), of_row)
    if bad := column.first_row(~bare.str.isascii()):
        odd = next(character for character in column[bad[0]] if not character.isascii())
        refuse(
            f"the history {column[bad[0]][:120]!r} has {odd!r}. Use plain digits, letters from A to Z and '.'.", *bad
        )
    if length % spelling.width:
        refuse(f"the history {column[0][:120]!r} has an odd length, but each occasion needs two characters.", 0)
    raw = np.frombuffer("".join(array.to_pylist()).encode(), f">u{spelling.width}").reshape(len(texts), -1)
    used = np.zeros(256**spelling.width, bool)
    used[raw] = True
    words = [int(code).to_bytes(spelling.width).decode() for code in np.flatnonzero(used)]
    return Cells((np.cumsum(used) - 1).astype(np.min_scalar_type(len(words)))[raw], words, of_row)


def _with_commas(texts: pd.Series, width: int) -> pd.Series:
    """Puts commas between the occasions, where codes such as 10>11 make their widths differ."""
    bare = texts.str.replace("[\\s\xa0]", "", regex=True)
    parted = bare.str.replace(f"([^>]{{1,{width}}}(?:>[^>]{{{width}}})?)", r"\1,", regex=True).str.removesuffix(",")
    return bare.where(bare.str.contains(",", regex=False), parted)


def _common_length(column: Column, bare: pd.Series, lengths: np.ndarray, refuse: Refuse) -> int:
    eaten = bool(bare.str.fullmatch(r"[1-9]\d*").all())
    usual = int(lengths.max() if eaten else np.bincount(lengths[column.distinct[0]]).argmax())
    if bad := column.first_row(lengths != usual):
        text, length = column[bad[0]], lengths[column.distinct[0][bad[0]]]
        eaten = length < usual and text.isdigit() and text[0] != "0"
        refuse(
            f"the history {text[:120]!r} has length {length}, where others have {usual}. All need the same number of "
            "occasions. "
            + (f"A spreadsheet may have eaten leading zeros. {AS_TEXT}" if eaten else "Write 0 or . for each gap."),
            *bad,
        )
    return usual


def join(columns: dict[str, Column], spelling: Spelling, refuse: Refuse) -> Cells:
    """From a column for each occasion."""
    rows = len(next(iter(columns.values())))
    if problem := too_large(rows, len(columns)):
        refuse(problem, None)
    texts = {
        name: column.distinct[1].str.replace(r"^(\d)(?:[.,]0+)?(?:[eE]\+0+)?$", r"\1", regex=True)
        for name, column in columns.items()
    }
    found = {word.lower() for text in texts.values() for word in text[:5]} - {"."}
    answers = next((pair for pair in _YES_NO if found == set(pair) and not spelling.states), {})
    named = {state + heard for state in spelling.states or () for heard in ("01" if spelling.antenna else [""])}
    words: dict[str, int] = {}
    index = np.empty((rows, len(columns)), np.int16)
    for t, (name, column) in enumerate(columns.items()):
        codes = [answers.get(word.lower(), word) for word in texts[name][: 10**4]]
        wrong = [len(code) != spelling.width and code not in named and not _is_tags(code, spelling) for code in codes]
        if bad := column.first_row(wrong + [True] * (len(texts[name]) - len(codes))):
            refuse(f"column {name!r} is {_not_a_code(column[bad[0]], spelling)}", *bad)
        index[:, t] = np.array([words.setdefault(code, len(words)) for code in codes]).clip(max=2**15 - 1)[
            column.distinct[0]
        ]
    return Cells(index, list(words), np.arange(rows))


def _is_tags(code: str, spelling: Spelling) -> bool:
    return code in _MARKED.keys() - {"0", "."} or (">" in code and spelling.tags in (2, "count"))


def _not_a_code(text: str, spelling: Spelling) -> str:
    if text.lower() in MISSING:
        return f"{repr(text) if text else 'empty'}. Write 0 if the animal was not caught, and . if it was not sampled."
    if spelling.width == 2:
        return f"{text[:40]!r}, where two characters are needed. If a spreadsheet has eaten leading zeros: {AS_TEXT}"
    if text.isdigit():
        return (
            f"{text[:40]!r}, a count or a measurement and not a capture code. If only some of the numbered columns are "
            "occasions, list them as columns={'ch': [...]}; two characters an occasion need `tags=2` or `antenna`; "
            "counts by batch need a column `batch`."
        )
    return f"{text[:40]!r}. Write 1 for caught, 0 for not caught and . for not sampled, or list the `states`."


def channels(cells: Cells, spelling: Spelling, refuse: Refuse) -> Channels:
    """With a row for each row of ``cells.index``."""
    words = cells.words
    if {"++", "+-", "-+", "+u", "u+"} & set(words):
        cells.refuse_among([word not in _MARKED for word in words], f"The codes allowed are {listed(_MARKED)}.", refuse)
        return _tags(cells, [_MARKED[word] for word in words], False, spelling.retagged, refuse)
    if spelling.tags in (2, "count"):
        return _tags(cells, words, spelling.tags == "count", spelling.retagged, refuse)
    if spelling.retagged:
        refuse("`retagged` is for two tags. Give tags=2 or tags='count' (--tags) as well.", None)

    found = Channels()
    if spelling.antenna:
        wrong = [word != ".." and (word[-1:] not in ("0", "1") or word[:-1] in ("", ".")) for word in words]
        cells.refuse_among(
            wrong, "The codes allowed are a capture code followed by 0 or 1, and .. (not sampled).", refuse
        )
        found["heard"] = cells.by_cell([word[-1] == "1" for word in words])
        words = [word[:-1] for word in words]
    if states := _states(cells, words, spelling.states, refuse):
        found["states"] = states
        found["state"] = cells.by_cell([states.index(word) if word in states else 0 for word in words], np.int16)
    return found | _captures(cells, words, "0", ".")


def _captures(cells: Cells, words: list[str], missed: str, gap: str) -> Channels:
    sampled = cells.by_cell([word != gap for word in words]) if gap in words else np.array(True)
    return Channels(caught=cells.by_cell([word not in (missed, gap) for word in words]), sampled=sampled)


def _tags(cells: Cells, words: list[str], counted: bool, retagged: bool, refuse: Refuse) -> Channels:
    words = [_plain_tags(word) for word in words]
    if not counted and _ONE_OF_TWO.lower() in words:
        as_counts = {"00": "0", "..": ".", "--": "-", "10": "1", "01": "1", _ONE_OF_TWO.lower(): "1", "11": "2"}
        problem = f"With {_ONE_OF_TWO} (one tag, not known which) the codes allowed are {listed(as_counts)}."
        cells.refuse_among([word not in as_counts for word in words], problem, refuse)
        words, counted = [as_counts[word] for word in words], True
    missed, gap = ("0", ".") if counted else ("00", "..")
    meanings = double_tags.meanings(counted) | dict.fromkeys((missed, gap), (0, 0, 0))
    allowed = (
        "0, 1, 2, - (no tag left), . (not sampled), and such as 1>2 (given a second tag)"
        if counted
        else "00, 10, 01, 11, -- (no tag left), .. (not sampled), such as 1u (the second not seen), and such as 10>11 "
        "(given a new second tag) or 11>r1 (the first replaced)"
    )
    cells.refuse_among([word not in meanings for word in words], f"The codes allowed are {allowed}.", refuse)
    tags, unseen, added = np.array([meanings[word] for word in words], np.uint8).T
    found = _captures(cells, words, missed, gap) | Channels(tags=cells.by_cell(tags, np.uint8), tags_counted=counted)
    if unseen.any():
        found["tags_unseen"] = cells.by_cell(unseen, np.uint8)
    if retagged:
        problem = "That says which animals were retagged, and retagged=True says that all were. Leave it out."
        cells.refuse_among((added > 0).tolist(), problem, refuse)
        recaptured = found["caught"] & (found["caught"].cumsum(axis=1) > 1)
        lacking = np.where(unseen, 0, double_tags.BOTH - tags)  # one that wasn't seen on both sides wasn't in hand
        found["tags_added"] = cells.by_cell(lacking, np.uint8) * recaptured
    elif added.any():
        found["tags_added"] = cells.by_cell(added, np.uint8)
    return found


def _plain_tags(word: str) -> str:
    """In the spelling of ``double_tags``: 1U and 1? are 1u, 00>11 is -->11, and 11>11 is 11."""
    found, arrow, released = "".join(word.lower().replace("?", "u").split()).partition(">")
    if not arrow or found == released:
        return found
    return f"{found if found.strip('0') else found.replace('0', '-')}>{released}"


def _states(cells: Cells, words: list[str], given: Sequence[str] | None, refuse: Refuse) -> tuple[str, ...]:
    found = set(words) - {"0", "."}
    if problem := too_large(0, 0, len(given or found)):
        refuse(problem, None)
    if given:
        allowed = f"The codes allowed are {listed(given)}, 0 (not caught) and . (not sampled)."
        cells.refuse_among([word in found and word not in given for word in words], allowed, refuse)
        return tuple(given)
    cells.refuse_among(
        [word in found and not (word.isalnum() if len(word) < 2 else _is_name(word)) for word in words],
        "The codes allowed are 0, 1, a letter or digit for a state, and . (not sampled).",
        refuse,
    )
    if "1" in found and found <= set("1OolI"):
        problem = "That is a letter. Write the digit 0 or 1; if it is a state, list the `states`."
        cells.refuse_among([word in set("OolI") for word in words], problem, refuse)
    return () if found <= {"1"} else tuple(sorted(found))


def _is_name(word: str) -> bool:
    return word.lower() not in MISSING and any(map(str.isalpha, word))


def doubts(found: Mapping[str, Any], counts: np.ndarray) -> list[str]:
    """Notes on histories that are valid, but may not mean what they seem to."""
    caught, states, notes = found["caught"], found.get("states", ()), []
    if len(states) > 1 and caught.size > 20 and caught.all():
        notes.append(f"No history has a 0. If one of the codes {listed(states)} means not caught, change it to 0.")
    if len({state.lower() for state in states}) < len(states):
        notes.append(f"States that differ only in case are kept apart: {listed(states)}.")
    if caught.shape[1] > 15 and caught[:, 0].all() and caught[:, 14].any() and not caught[:, 15:].any():
        notes.append(
            "Nothing is caught after occasion 15. A spreadsheet keeps 15 digits of a number: check the original."
        )
    if "heard" not in found and "tags" not in found and abs(counts).sum() >= 20 and _live_dead(caught):
        notes.append(
            "These look like MARK's live-dead pairs (LDLD): none begins on an even occasion or goes on after one. "
            "If so, a death would count as a live capture: read them with dead=True, or as known fates with fates=True."
        )
    return notes


def _live_dead(caught: np.ndarray) -> bool:
    if caught.shape[1] % 2 or caught.shape[1] < 6:
        return False
    dead, start = caught[:, 1::2], caught.argmax(axis=1)
    if (start % 2).any() or dead.any(axis=0).sum() < 3:
        return False
    last, died = caught.shape[1] - 1 - caught[:, ::-1].argmax(axis=1), dead.any(axis=1)
    return bool((2 * dead.argmax(axis=1) + 1 == last)[died].all())
