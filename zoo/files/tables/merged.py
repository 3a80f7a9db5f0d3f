"""Merged cells. A workbook keeps a range's value in its first cell, while its reader sees it in them all."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

type Range = tuple[tuple[int, int], tuple[int, int]]  # the first and last cell, as row and column from 0


def fill(cells: list[list[str]], ranges: Sequence[Range]) -> int:
    """Copies each range's value to its other cells, and returns how many ranges that changed.

    Merging is used for looks too: a title across the page, a tall row, a wide column. So a cell is filled only if its
    row holds something outside the range, and its column something above it, such as a name.
    """
    if not ranges or not cells:
        return 0
    own = [sum(map(bool, row)) for row in cells]
    top_of = [next((i for i, row in enumerate(cells) if row[j]), len(cells)) for j in range(len(cells[0]))]
    changed = 0
    for (top, left), (bottom, right) in ranges:
        if top >= len(cells) or left >= len(top_of) or not cells[top][left]:
            continue
        rows = [i for i in range(top, min(bottom + 1, len(cells))) if own[i] > (i == top)]
        columns = [j for j in range(left, min(right + 1, len(top_of))) if j == left or top_of[j] < top]
        empty = [(i, j) for i in rows for j in columns if not cells[i][j]]
        for i, j in empty:
            cells[i][j] = cells[top][left]
        changed += bool(empty)
    return changed


def in_opendocument(path: Path, sheet: int) -> list[Range]:
    """The library lists the ranges of Excel's formats alone."""
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if b"-spanned" not in content:
        return []
    ranges = []
    table = re.split(rb"<table:table[ >]", content)[sheet + 1]
    row = next_row = column = 0
    for element, attributes in re.findall(rb"<table:(table-row|table-cell|covered-table-cell)\b([^>]*)>", table):
        size = {name: int(n) for name, n in re.findall(rb'table:number-([a-z-]+)="(\d+)"', attributes)}
        if element == b"table-row":
            row, column = next_row, 0
            next_row += size.get(b"rows-repeated", 1)
            continue
        last = row + size.get(b"rows-spanned", 1) - 1, column + size.get(b"columns-spanned", 1) - 1
        if last != (row, column):
            ranges.append(((row, column), last))
        column += size.get(b"columns-repeated", 1)
    return ranges
