"""The .inp files that hold no histories, but a block for each group: recoveries, nests, or known fates in sum."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.files.forms import read_nests, read_recoveries
from zoo.files.mark.groups import Groups
from zoo.files.tables.column import Column
from zoo.files.tables.table import Table
from zoo.files.tables.text import Text
from zoo.schemas.fates import AGE_FOUND, AGE_ON_DAY_1, Fates, Nests
from zoo.schemas.followed import Followed
from zoo.schemas.occasions import Occasions, occasion_table
from zoo.schemas.recoveries import Recoveries

RECOVERIES, NESTS, FATES = "recovery matrix", "nest survival", "known fate"
_HEAD = re.compile(r"\s*(recovery\s+matrix|nest\s+survival|known\s+fate)\b", re.IGNORECASE)
_NEST = ("FirstFound", "LastPresent", "LastChecked", "Fate", "Freq")


@dataclass
class Block:
    group: int  # from 0
    line: int
    records: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def kind_of(content: str) -> str | None:
    return " ".join(found[1].lower().split()) if (found := _HEAD.match(content)) else None


def read(
    content: str,
    text: Text,
    table: Table,
    groups: Groups,
    covariates: Sequence[str],
    occasions: Occasions | None = None,
    intervals: Sequence[float] | None = None,
) -> Followed:
    """``table`` is empty, and has the file's name and notes."""
    kind, blocks = kind_of(content), list(_blocks(content, text))
    count = max(block.group for block in blocks) + 1
    if groups.names and count > len(groups.names):
        text.refuse(f"it has {count} groups, but `groups` names {len(groups.names)}.")
    if not groups.names and len({block.group for block in blocks}) > 1:
        groups = Groups.of([f"Group {i + 1}" for i in range(count)])
    if kind == NESTS:
        if intervals is not None:
            text.refuse("leave out `intervals`: nests are followed day by day.")
        return _nests(blocks, table, groups, covariates, occasions)
    if covariates:
        text.refuse(f"leave out `covariates`: a {kind} block has none.")
    return (_recoveries if kind == RECOVERIES else _fates)(blocks, table, groups, occasions, intervals)


def _blocks(content: str, text: Text) -> Iterator[Block]:
    kind, blocks, line = kind_of(content), list[Block](), 1
    for record in content.split(";"):
        begins = line + record[: len(record) - len(record.lstrip())].count("\n")
        line += record.count("\n")
        if own := kind_of(record):
            group = re.fullmatch(r"\s*group\s*=\s*([1-9][0-9]{0,3})\s*", _HEAD.sub("", record), re.IGNORECASE)
            if own != kind or not group:
                text.refuse(f"each block must begin as in '{kind} group=1;', with the semicolon.", begins)
            if kind != NESTS and any(block.group == int(group[1]) - 1 for block in blocks):
                text.refuse(f"group {group[1]} has a block already. Number the groups 1, 2 and so on.", begins)
            blocks.append(Block(int(group[1]) - 1, begins))
        elif record.strip():
            blocks[-1].records.append(record.split())
            blocks[-1].lines.append(begins)
    for block in blocks:
        if len(block.records) < 1 + (kind == RECOVERIES):
            text.refuse(f"this {kind} block has too few lines. End each with a semicolon.", block.line)
        yield block


def _filled(table: Table, records: Sequence[Sequence[str]], lines: Sequence[int], names: Sequence[str]) -> Table:
    columns = {name: Column.of([record[i] for record in records]) for i, name in enumerate(names)}
    return replace(table, columns=columns, lines=np.array(lines))


def _factors(groups: Groups, of_row: Sequence[int]) -> pd.DataFrame:
    if not groups.names:
        return pd.DataFrame(index=range(len(of_row)))
    return groups.factors.iloc[list(of_row)].reset_index(drop=True)


def _check_widths(table: Table, blocks: Sequence[Block], width: int, wanted: str) -> None:
    for block in blocks:
        for record, line in zip(block.records, block.lines, strict=True):
            if len(record) != width:
                problem = f"the record {' '.join(record)[:80]!r} has {len(record)} numbers, where {width} are expected"
                replace(table, lines=np.array([line])).refuse(f"{problem}: {wanted}", 0)


def _nests(
    blocks: Sequence[Block], table: Table, groups: Groups, covariates: Sequence[str], occasions: Occasions | None
) -> Nests:
    records = [record for block in blocks for record in block.records]
    extra = int(np.bincount([len(record) for record in records]).argmax()) - len(_NEST)
    if extra >= 0 and extra != len(covariates):
        table.refuse(
            f"each nest has {extra} number(s) after its count, and `covariates` names {len(covariates)}. Name them, as "
            f"in covariates={[f'x{i + 1}' for i in range(min(extra, 20))]} (--covariates). Call an age on day 1 "
            f"{AGE_ON_DAY_1}, or one when found {AGE_FOUND}."
        )
    names = [*_NEST, *(f"{name} " for name in covariates)]
    _check_widths(table, blocks, len(names), f"{', '.join(names).strip()}. Check for a missing value or semicolon.")
    table = _filled(table, records, [line for block in blocks for line in block.lines], names)
    *days, fate, counts = (table.numbers(name, whole=True) for name in _NEST)
    if bad := first(~np.isin(fate, (0, 1))):
        table.refuse(f"the fate is {fate[bad]:g}. Write 0 for a nest that succeeded, and 1 for a failure.", *bad)
    own = _factors(groups, [block.group for block in blocks for _ in block.records])
    own = own.assign(**{name: table.numbers(f"{name} ", required=False) for name in covariates})
    return read_nests.assemble(table, np.array(days), fate == 1, counts, own, None, occasions)


def _recoveries(
    blocks: Sequence[Block],
    table: Table,
    groups: Groups,
    occasions: Occasions | None,
    intervals: Sequence[float] | None,
) -> Recoveries:
    """A row for each year of marking, from that year on. The last line has the numbers marked."""
    years, records = len(blocks[0].records[0]), list[list[str]]()
    lines, cohorts, of_row = list[int](), list[int](), list[int]()
    for block in blocks:
        *rows, releases = block.records
        here = replace(table, lines=np.array(block.lines))
        if len(releases) != len(rows) or len(rows) > years:
            here.refuse(
                f"a matrix ends with the number marked for each of its rows. It has {len(rows)} rows for {years} "
                f"years, and its last line has {len(releases)} numbers. Check the semicolons.",
                len(rows),
            )
        for i, row in enumerate(rows):
            if len(row) not in (years - i, years):
                here.refuse(f"row {i + 1} has {len(row)} counts, where {years - i} are needed, to the last year.", i)
            records.append([releases[i], *["0"] * (years - len(row)), *row])
        lines += block.lines[:-1]
        cohorts += range(len(rows))
        of_row += [block.group] * len(rows)
    table = _filled(table, records, lines, ["number marked", *(f"year {t + 1}" for t in range(years))])
    counts = np.column_stack([table.numbers(name, whole=True) for name in table.columns])
    own, labels = _factors(groups, of_row), range(1, years + 1)
    return read_recoveries.assemble(
        table, np.array(cohorts), counts[:, 0], counts[:, 1:], own, labels, occasions, intervals
    )


def _fates(
    blocks: Sequence[Block],
    table: Table,
    groups: Groups,
    occasions: Occasions | None,
    intervals: Sequence[float] | None,
) -> Fates:
    """A line for each interval: the animals watched, and those that died."""
    _check_widths(table, blocks, 2, "the animals watched in an interval, and those that died in it.")
    n = len(blocks[0].records)
    if others := [block for block in blocks if len(block.records) != n]:
        table.refuse(f"group {others[0].group + 1} has {len(others[0].records)} intervals, and the first has {n}.")
    records = [record for block in blocks for record in block.records]
    table = _filled(table, records, [line for block in blocks for line in block.lines], ["watched", "died"])
    watched, died = (table.numbers(name, whole=True) for name in table.columns)
    if bad := first((died < 0) | (died > watched)):
        table.refuse(f"{died[bad]:g} animals died of {watched[bad]:g} watched. Give the number watched first.", *bad)
    counts = np.column_stack([watched - died, died])
    row, is_death = np.nonzero(counts)
    when = np.arange(n) == row[:, None] % n
    table.notes.append("The counts don't follow animals, so each interval's are taken for new ones: Age is always 0.")
    return Fates(
        watched=when,
        dead=when & (is_death[:, None] == 1),
        counts=counts[row, is_death],
        covariates=_factors(groups, [blocks[i].group for i in row // n]),
        occasions=occasion_table(occasions, range(1, n + 1)),
        intervals=np.asarray(() if intervals is None else intervals),
        **table.origin(row),
    )
