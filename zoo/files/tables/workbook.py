"""Excel and OpenDocument workbooks: each sheet as text with tabs, a line for each of its rows."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from zoo.errors import DataError, unknown
from zoo.files.tables import merged
from zoo.files.tables.column import spell
from zoo.files.tables.text import Text, first_bytes
from zoo.schemas import limits


class Sheet(Text):
    delimiter = "\t"
    title = ""


def is_workbook(path: Path) -> bool:
    return first_bytes(path).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets(path: Path, wanted: str | None) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook

    try:
        _check_size(path)
        with path.open("rb") as file:  # so that the content decides the format, and not the extension
            book = CalamineWorkbook.from_filelike(file)
        titles = book.sheet_names
        chosen = [title for title in titles if wanted is None or title.strip().lower() == str(wanted).strip().lower()]
        if not chosen:
            raise unknown("sheet", wanted, titles, f"in {path.name}")
        for title in chosen:
            cells = book.get_sheet_by_name(title)
            last_row, last_column = cells.end or (0, 0)
            if (last_row + 1) * (last_column + 1) > limits.LARGEST_SHEET:
                raise _too_large(path)
            grid = [list(map(_quoted, row)) for row in cells.to_python(skip_empty_area=False)]
            ranges = cells.merged_cell_ranges
            filled = merged.fill(grid, merged.in_opendocument(path, titles.index(title)) if ranges is None else ranges)
            rows = ("\t".join(row) for row in grid)
            sheet = Sheet(f"{path.name}, sheet {title}" if len(titles) > 1 else path.name, "\n".join(rows) + "\n")
            sheet.title = title
            if filled:
                sheet.notes.append(f"Merged cells are read as their value in each cell, in {filled} range(s).")
            yield sheet
    except (DataError, GeneratorExit, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the library reports some damage as a panic, which is no Exception
        raise DataError(
            f"{path.name} can't be opened as a workbook ({error}). If it is an archive, unpack it; if it has a "
            "password, remove that; or save the sheet as CSV."
        ) from error


def _quoted(value: object) -> str:
    text = " ".join(spell(value).replace("\0", "").split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _check_size(path: Path) -> None:
    """Before the library unpacks the sheets, which it holds in full."""
    if not zipfile.is_zipfile(path):
        if path.stat().st_size > limits.LARGEST_WORKBOOK:
            raise _too_large(path)
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.LARGEST_WORKBOOK:
            raise _too_large(path)
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                with archive.open(name) as member:
                    rows, columns, tail = 0, 0, b""
                    while block := member.read(2**22):
                        # A stray value in a far corner makes a small file into billions of cells.
                        found = re.findall(rb'<c r="([A-Z]{1,3})(\d{1,7})"[^>/]*>', tail + block)
                        rows = max([rows, *(int(row) for _, row in found[-1:])])
                        columns = max([columns, *map(_column_number, {letters for letters, _ in found})])
                        tail = block[-200:]
                if rows * columns > limits.LARGEST_SHEET:
                    raise _too_large(path)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _too_large(path: Path) -> DataError:
    return DataError(
        f"{path.name} is past the limit for a workbook, {limits.LARGEST_SHEET:,} cells a sheet and "
        f"{limits.LARGEST_WORKBOOK / 1e9:g} GB unpacked. Remove stray cells far from the table, or save it as CSV."
    )
