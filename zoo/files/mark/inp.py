"""Program MARK's .inp files: a history, a count for each group, covariates and a semicolon."""

import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from zoo.arrays import first
from zoo.errors import DataError, listed
from zoo.files import heading
from zoo.files.forms import codes, read_pairs
from zoo.files.forms.read_histories import assemble
from zoo.files.mark import blocks, run_file
from zoo.files.mark.comments import without_comments, without_remarks
from zoo.files.mark.groups import Groups, refuse_leading_zeros, run_together
from zoo.files.tables.column import Column
from zoo.files.tables.table import Table
from zoo.files.tables.text import Text
from zoo.schemas import limits
from zoo.schemas.followed import Followed
from zoo.schemas.histories import Histories

OPTIONS = ("groups", "covariates", "occasions", "intervals", "tags", "retagged", "antenna", "states", "dead", "fates")
_BLOCKS = {
    r"recovery\s+matrix": "a recovery matrix",
    r"nest\s+survival": "a nest-survival block",
    r"known\s+fate": "a known-fate summary",
    r"(?:un)?marked\s+(?:seen|unidentified)|known\s+marks": "a block of mark-resight counts",
}
_RECORD = r"(?:[A-Za-z]*+[0-9.][\w.]*+|[A-Z]++)(?:\s++[-+]?[\d.]++(?:[eE][-+]?\d+)?)++\s*+(?:/\*|;(?!;))"


def looks_like_inp(head: str) -> bool:
    blocks = "|".join(_BLOCKS)
    return bool(
        re.match(
            rf"\s*(?:/\*|(?://.*\s*+)*+{_RECORD}|(?i:proc\s+(?:title|chmatrix)|(?:{blocks})\s+group))", head[:12_000]
        )
    )


def from_text(text: Text, decimal: str | None = None, **given: Any) -> Histories | Followed:
    if getattr(text, "size", 0) > limits.LARGEST_INP:
        text.refuse(f"it is past the limit of {limits.LARGEST_INP // 10**6} MB for .inp. Pool equal histories.")
    content = "".join(text.blocks())
    opening = content[: found.end()] if (found := re.match(r"(?:\s*/\*.*?\*/)+", text.head, re.DOTALL)) else ""
    run = run_file.parse(without_comments(content, text), text)
    block = blocks.kind_of(run.records)
    content, said = re.sub(r"//.*", "", run.records) if block else without_remarks(run.records, text), run.occasions
    declared: dict[str, Any] = heading.declared(opening, text.name) | run.declared
    if given.get("states") is not None or given.get("tags") is not None:
        declared.pop("states", None)
    options = declared | given
    groups = Groups.of(options.pop("groups", ()))
    covariates = [str(name) for name in options.pop("covariates", ())]
    for names in (groups.names, [*groups.factors, *covariates]):
        if len(set(names)) < len(names):
            text.refuse(f"the names of the groups and covariates must all differ: {listed(names)}.")

    simulated = bool(re.match(r"\s*/\*\s*simulated", opening, re.IGNORECASE))
    table = Table({}, text.name, None, list(text.notes), simulated, decimal=decimal or ".")
    spelling = codes.Spelling(
        **{part.name: options.pop(part.name) for part in fields(codes.Spelling) if part.name in options}
    )
    dead, fates = options.pop("dead", False), options.pop("fates", False)
    read_pairs.check_options(dead or block == blocks.RECOVERIES, fates or block == blocks.FATES, spelling)
    if block:
        if block == blocks.NESTS and (dead or fates or spelling != codes.Spelling()):
            text.refuse("these are nests. Leave out `dead`, `fates`, `tags`, `antenna` and `states`.")
        return blocks.read(content, text, table, groups, covariates, **options)

    columns, table.lines = _records(content, text)
    del content, run
    counted = [f"count of {group}" for group in groups.names] or ["count "]
    cells = codes.split(columns[0], read_pairs.spelling_of(spelling, dead or fates), table.refuse)
    found = read_pairs.letters(cells, table.refuse).shape[1] if dead or fates else cells.index.shape[1]
    _check_occasions(table, found, said, opening, "occasions" in given or dead or fates)
    if len(columns) == 2 + len(covariates):
        columns[1:2] = run_together(columns[1], len(counted), table) or columns[1:2]
    for column in columns[1 : 1 + len(counted)]:
        refuse_leading_zeros(column, table)
    if len(columns) - 1 != len(counted) + len(covariates):
        _ask_for_names(table, columns[1:], len(counted), len(covariates), named=bool(groups.names or covariates))
    if len(declared.get("groups", groups.names)) != len(groups.names):
        text.refuse(f"it declares {len(declared['groups'])} groups, but `groups` names {len(groups.names)}.")
    table.columns = dict(zip([*counted, *covariates], columns[1:], strict=True))

    channels = codes.Channels() if dead or fates else codes.channels(cells, spelling, table.refuse)
    counts = np.column_stack([table.numbers(name, whole=True) for name in counted]).ravel()
    rows, group = np.divmod(np.flatnonzero(counts), len(counted))
    own = pd.DataFrame({name: table.numbers(name, required=False)[rows] for name in covariates}, range(len(rows)))
    if groups.names:
        own = pd.concat([groups.factors.iloc[group].reset_index(drop=True), own], axis=1)
    if dead or fates:
        return read_pairs.assemble(table, cells, read_pairs.Rows(rows, counts[counts != 0], own), fates, **options)
    return assemble(table, cells, channels, rows, counts[counts != 0], own, **options)


def _records(content: str, text: Text) -> tuple[list[Column], np.ndarray]:
    """The records' words as columns, and the line on which each record begins."""
    records = pc.split_pattern(pa.array([content], pa.large_string()), ";").flatten()
    breaks = pc.count_substring(records, "\n").to_numpy()
    lines = 1 + np.cumsum(breaks) - pc.count_substring(pc.utf8_ltrim_whitespace(records), "\n").to_numpy()
    records = pc.utf8_trim_whitespace(records)
    filled = pc.binary_length(records).to_numpy() > 0
    records, lines = records.filter(filled), lines[filled]
    if not len(records):
        raise DataError(f"{text.name} holds no histories.")
    for pattern, kind in _BLOCKS.items():
        if bad := first(pc.match_substring_regex(records, f"(?i)^(?:{pattern})").to_numpy(zero_copy_only=False)):
            remedy = "which is not supported" if "resight" in kind else "among histories. Give it a file of its own"
            text.refuse(f"this is {kind}, {remedy}.", lines[bad])
    if ";" not in content and len(re.findall(r"\n\s*[\w.]{2}", content.strip()[:10_000])) > 0:
        text.refuse("no semicolons. End each record with one, or add a header such as `ch freq`.", lines[0])
    words = pc.utf8_split_whitespace(records)
    widths = pc.list_value_length(words).to_numpy() - 1
    usual = int(np.bincount(widths).argmax())
    if bad := first(widths != max(usual, 1)):
        text.refuse(
            f"the record {' '.join(words[bad[0]].as_py())[:80]!r} has {widths[bad]} numbers after its history, where "
            f"{max(usual, 1)} are expected. Check for a missing count or semicolon.",
            lines[bad],
        )
    if usual >= limits.MOST_COLUMNS:
        text.refuse(f"a record has {usual:,} numbers, and the limit is {limits.MOST_COLUMNS:,}. Check the semicolons.")
    return [Column.of(pc.list_element(words, i)) for i in range(usual + 1)], lines.astype(np.int32)


def _ask_for_names(table: Table, columns: Sequence[Column], groups: int, covariates: int, named: bool) -> None:
    whole = [bool(column.distinct[1].str.fullmatch(r"[+-]?\d+").all()) for column in columns]
    most = max([*whole, False].index(False), 1)  # a column with fractions, and all after it, are covariates

    def call(counts: int) -> str:
        names = {
            "groups": [f"group{i + 1}" for i in range(counts if counts > 1 else 0)],
            "covariates": [f"x{i + 1}" for i in range(len(columns) - counts)],
        }
        return ", ".join(f"{option}={values}" for option, values in names.items() if values)

    found = f"{table.source} has {len(columns)} number(s) after each history"
    found += (
        f", but {groups} count(s) and {covariates} covariate(s) are named." if named else ", and doesn't name them."
    )
    if len(columns) == 1:
        raise DataError(f"{found} Leave out `groups` and `covariates`.")
    other = ""
    if most > 1:
        other = f" if the first {most} are the counts of groups, or {call(1)} if only the first is a count"
    raise DataError(
        f"{found} Call zoo.read({table.source!r}, {call(most)}){other}, with names of your own. The counts come "
        "first, one for each group, and then the covariates. The command takes --groups a,b and --covariates x,y."
    )


def _check_occasions(table: Table, found: int, declared: int | None, opening: str, given: bool) -> None:
    """A file that says how many occasions it has can show that its histories hold pairs."""
    remark = re.search(r"occasions\s*=\s*([0-9]{1,5})\b|\b([0-9]{1,5}) +occasions", opening, re.IGNORECASE)
    said = declared or (int(remark[1] or remark[2]) if remark and not given else None)
    if said and found == 2 * said:
        table.refuse(
            f"it says that it has {said} occasions, and the histories have {found} characters. Such pairs are MARK's "
            "live-dead (LDLD) or known-fate data: read them with dead=True (--dead) or fates=True (--fates). If they "
            f"are two tags, or capture and antenna, give `tags=2` or `antenna=True`; if there are {found} "
            "occasions, correct the file's heading."
        )
    if declared and found != declared:
        table.refuse(f"it declares {declared} occasions, but the histories have {found}. Correct one of the two.")
