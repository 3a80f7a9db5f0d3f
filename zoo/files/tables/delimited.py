"""Delimited text as a ``Table``: finding the header and the delimiter, and splitting the rows."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from zoo.errors import listed
from zoo.files import heading
from zoo.files.tables.column import Column
from zoo.files.tables.table import Table, unique_names
from zoo.files.tables.text import Ruled, Text

SEARCHED = 60  # rows in which a header is looked for
_END = "\0"  # no text holds it, so it shows whether a block ends inside quotation marks

type IsHeader = Callable[[Sequence[str]], bool]
type Keep = Callable[[Sequence[str]], Sequence[bool]]  # from a header, which columns to read


@dataclass
class Layout:
    delimiter: str
    line: int  # of the header
    body: int  # the first line under it
    header: list[str]
    kept: Sequence[int] = ()  # the columns that are read


def from_text(text: Text, is_header: IsHeader, keep: Keep | None = None) -> Table | None:
    """The table under the first line that ``is_header`` accepts, or None if there is no such line."""
    if rule := Ruled.RULE.search(text.head[:20_000]):
        text = Ruled(text, rule)
    layout = _layout(text, is_header)
    if layout is None:
        return None
    names, twins = unique_names(layout.header, text.name)
    wanted = keep(layout.header) if keep else [True] * len(names)
    layout.kept = np.flatnonzero(wanted).tolist()
    columns, lines = _body(text, layout)

    above = [line for line in text.head.split("\n", layout.line)[: layout.line - 1] if line.strip(' ,;\t|"')]
    passed = [repr(line.strip(" ,;\t")[:60]) for line in above if not line.startswith(("#", "sep="))]
    notes = list(text.notes)
    if passed:
        notes.append(f"Text above the header was passed over: {listed(passed, 3)}.")
    for i, column in zip(layout.kept, columns, strict=True):
        if not layout.header[i] and (values := column.distinct[1]).ne("").any():
            if any(layout.header[:i]) or len(values) < len(column) or not values.str.fullmatch(r"0|[1-9]\d*").all():
                text.refuse(f"column {i + 1} has values but no name. Name or remove it.", layout.line)
            notes.append("The first column has no name, and was taken for row numbers.")
    return Table(
        {names[i]: column for i, column in zip(layout.kept, columns, strict=True) if names[i]},
        text.name,
        lines,
        notes,
        any(line.lower().startswith("# simulated") for line in above),
        layout.delimiter,
        declared=heading.declared("\n".join(above), text.name),
        twins=twins,
        left_out=[name for name, kept in zip(names, wanted, strict=True) if name and not kept],
    )


def _body(text: Text, layout: Layout) -> tuple[list[Column], np.ndarray]:
    """The rows that hold anything, as columns, and the line of each."""
    columns, lines = [Column() for _ in layout.kept], [np.empty(0, np.int32)]
    for cells, at in _blocks(text, layout):
        cells = [pc.utf8_trim_whitespace(column) for column in cells]
        filled, again = np.zeros(len(at), bool), np.ones(len(at), bool)
        for i, column in zip(layout.kept, cells, strict=True):
            filled |= pc.binary_length(column).to_numpy() > 0
            if again.any():
                again &= pc.equal(column, layout.header[i]).to_numpy(zero_copy_only=False)
        if again.any():
            text.refuse("the header stands here again. Remove the line.", at[again.argmax()])
        if filled.any():
            lines.append(at[filled].astype(np.int32))
            for whole, column in zip(columns, cells, strict=True):
                whole.append(column if filled.all() else column.filter(filled))
    return columns, np.concatenate(lines)


def first_rows(text: Text, delimiter: str, most: int = SEARCHED) -> list[tuple[int, int, list[str]]]:
    """The first rows that are neither blank nor comments, each with its first and last line."""
    rows: list[tuple[int, int, list[str]]] = []
    try:
        for first, last, row in _rows(re.sub(r"(?m)^# .*", "", text.head), delimiter):
            if len(rows) == most:
                break
            if not row[0].startswith("#") or row[0] == "#":
                rows.append((first, last, row))
    except csv.Error:
        pass
    return rows


def _layout(text: Text, is_header: IsHeader) -> Layout | None:
    candidates, last_hope = [], np.inf  # no later line can beat a header that fits its rows
    for delimiter in text.delimiter or ",;\t| ":
        rows = first_rows(text, delimiter)
        for i, (first, last, row) in enumerate(rows):
            if first > last_hope:
                break
            if not is_header(row):
                continue
            below = [cells for *_, cells in rows[i + 1 : i + 4]]
            numbers = [cells[0] for cells in below if len(cells) == len(row) + 1 and cells[-1]]
            if below and numbers == ["1", "2", "3"][: len(below)]:  # R's write.table has no name for its row numbers
                row = ["", *row]
            # A title can hold a header's words, but doesn't split or fill its cells as the lines under it do.
            fits = not below or (len(below[0]) == len(row) and all(map(_is_named, row[1:], below[0][1:])))
            spaced = delimiter == " " and any(mark in cell for cell in row for mark in ",;|")
            misplaced = i > 0 and bool(below) and _shape(rows[i - 1][2]) == _shape(below[0]) and "9" in _shape(below[0])
            rank = (not fits, spaced, first, delimiter == " " and "\t" in text.head, -len(row))
            candidates.append((rank, misplaced, Layout(delimiter, first, last + 1, row)))
            if fits and not spaced:
                last_hope = first
    if not candidates:
        return None
    _, misplaced, layout = min(candidates, key=lambda candidate: candidate[0])
    if misplaced:
        text.refuse("the header has rows of data above it, as after a sort. Move it to the top.", layout.line)
    layout.header = [re.sub(r"^'(?='*[=+\-@])", "", " ".join(name.split())) for name in layout.header]
    return layout


def _is_named(name: str, value: str) -> bool:
    return bool(name or not value)


def _shape(row: Sequence[str]) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"-?\d[\d.]*", "9", "\t".join(row)))


def _blocks(text: Text, layout: Layout) -> Iterator[tuple[list[pa.Array], np.ndarray]]:
    """The cells under the header, by column, and their lines."""
    line, unfinished = 1, ""
    for block in text.blocks():
        block = block if block.endswith("\n") else block + "\n"
        if line < layout.body:
            *skipped, block = block.split("\n", layout.body - line)
            line += len(skipped)
        block = unfinished + block
        if not block:
            continue
        count = block.count("\n")
        if cells := _split_regular(block, count, layout):
            yield cells, np.arange(line, line + count)
            line, unfinished = line + count, ""
            continue
        rows, lines, done = _split_any(text, block, line, layout)
        if rows:
            yield [pa.array([row[i] for row in rows], pa.string()) for i in layout.kept], np.array(lines)
        line, unfinished = line + done, "" if done == count else block.split("\n", done)[-1]
    if unfinished:
        text.refuse("a quotation mark opens here and is never closed. Close or remove it.", line)


def _split_regular(block: str, count: int, layout: Layout) -> list[pa.Array] | None:
    """The quick way, for a block in which each line is one full row."""
    if '"' in block and (block.count('"') % 2 or ' "' in block):
        return None
    if layout.delimiter == " " and any(gap in f"\n{block}" for gap in ("  ", "\t", "\n ", " \n")):
        return None
    names = list(map(str, range(len(layout.header))))
    read = [names[i] for i in sorted({0, *layout.kept, len(names) - 1})]  # the ends show comments and open quotations
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=2**28),
            pyarrow.csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False, include_columns=read
            ),
        )
    except pa.ArrowInvalid:
        return None
    whole = table.num_rows == count and not table[names[-1]][-1].as_py().endswith("\n")
    if not whole or pc.any(pc.starts_with(table[names[0]], "# ")).as_py():
        return None
    return [table[names[i]].combine_chunks() for i in layout.kept]


def _split_any(text: Text, block: str, line: int, layout: Layout) -> tuple[list[list[str]], list[int], int]:
    """The rows, their lines, and how many of the block's lines are done with."""
    header, width = layout.header, len(layout.header)
    rows: list[list[str]] = []
    lines: list[int] = []
    done = 0
    try:
        for first, last, row in _rows(block + _END, layout.delimiter):
            at, done = line + first - 1, last
            if row[-1].endswith(_END):
                return rows, lines, first - 1
            if last > first and any("\n" in cell and cell.count(layout.delimiter) >= width - 1 for cell in row):
                text.refuse("a quotation mark opens here and swallows the next lines. Close or remove it.", at)
            if row[0].startswith("# ") and (len(row) != width or width == 1):
                continue
            if any(header[len(row) :]) or any(row[width:]):
                text.refuse(
                    f"{len(row)} cells ({listed((repr(cell[:40]) for cell in row), 6)}), but the header on line "
                    f"{layout.line} has {width}. Give every row a cell for each column, and remove what is not data.",
                    at,
                )
            rows.append(row if len(row) == width else (row + [""] * width)[:width])
            lines.append(at)
    except csv.Error as error:
        text.refuse(f"{error}. Check the quotation marks and the line ends from here on.", line + done)
    return rows, lines, block.count("\n")


def _rows(block: str, delimiter: str) -> Iterator[tuple[int, int, list[str]]]:
    """The rows that are not blank, each with its first and last line."""
    lines: Iterator[str] = io.StringIO(block)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    reader, first = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells):
            yield first, reader.line_num, cells
        first = reader.line_num + 1
