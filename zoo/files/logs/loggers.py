"""What the readers of Biomark and Oregon RFID print: detections among status messages and noise."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from zoo.files.tables.column import Column
from zoo.files.tables.table import Table
from zoo.files.tables.text import Text

UNREADABLE, PHANTOM, READ = "unreadable", "phantom", "antenna"
_COLUMNS = ("tag", "time", "site", "antenna", "how")
_GAP = r"[\s,;]+"
_WHEN = r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[\s,;T]+(\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)"
_TAG = r"(?:\d{3}[._]?\d{12}|[0-3][0-9A-F]{2}[._][0-9A-F]{10}|\d{4}_\d{16}|[0-9A-F]{16})"
_BIOMARK = re.compile(rf"\*?TAG:\s+(?:(\w\w?)\s+)?(?:(\w\w?)\s+)?{_WHEN}\s+({_TAG}|[0-9A-F]{{10}})(?:\s.*)?", re.ASCII)
_BIOMARK_LINE = re.compile(r"^\W?(?:TAG|ALM|MSG|SRP|NRP|INF): +\w\w? .{0,4}\d\d/\d\d/\d{4} ", re.MULTILINE)
_OREGON = re.compile(rf"[DSI]{_GAP}{_WHEN}{_GAP}(.*)", re.ASCII)
_OREGON_LINE = re.compile(
    rf"^(?:DTY{_GAP}ARR\b|\W?[DSI][\s,;]+{_WHEN}[\s,;]+(?:\w[\s,;]+)?\d\d:\d\d:\d\d\.\d+[\s,;])", re.MULTILINE
)
_IS_TAG, _ANTENNA = re.compile(_TAG, re.ASCII), re.compile(r"A\d\d?")

type Record = tuple[str, str, str, str, str]
type Parser = Callable[[str], Record | None]


def from_text(text: Text) -> Table | None:
    """The detections as a table, or None if this is no logger's output."""
    parse: Parser
    if _BIOMARK_LINE.search(text.glimpse):
        maker, parse = "Biomark", _biomark
    elif _OREGON_LINE.search(text.glimpse.replace('"', "")):
        maker, parse = "Oregon RFID", _Oregon()
    else:
        return None
    columns, lines, messages = {name: Column() for name in _COLUMNS}, [np.empty(0, np.int32)], 0
    for start, block in _numbered(text):
        parsed = [(start + i, parse(line)) for i, raw in enumerate(block) if (line := raw.strip(" \t\0,;"))]
        records = [(line, *record) for line, record in parsed if record]
        messages += len(parsed) - len(records)
        if records:
            at, *cells = zip(*records, strict=True)
            lines.append(np.array(at, np.int32))
            for column, values in zip(columns.values(), cells, strict=True):
                column.append(values)
    notes = [f"{text.name} is the output of a reader by {maker}; {messages:,} lines are its messages, not detections."]
    table = Table(columns, text.name, np.concatenate(lines), notes)
    codes, kinds = columns["how"].distinct
    unreadable = (kinds == UNREADABLE).to_numpy()[codes]
    if unreadable.sum() > max(len(table) / 2, 3):
        table.refuse(
            f"{unreadable.sum():,} of {len(table):,} detections can't be read, this one first. Give the file as the "
            "reader wrote it: a spreadsheet changes its times and tags.",
            int(unreadable.argmax()),
        )
    return table


def _numbered(text: Text) -> Iterator[tuple[int, list[str]]]:
    line = 1
    for block in text.blocks(lenient=True):
        yield line, block.replace('"', "").split("\n")
        line += block.count("\n")


def _unreadable(line: str) -> Record:
    return line[:80], "", "", "", UNREADABLE


def _biomark(line: str) -> Record | None:
    if "TAG:" not in line:
        return _unreadable(line) if re.search(r"\b3\w\w\.[0-9A-F]{10}\s*$", line) and line[3:4] != ":" else None
    found = _BIOMARK.fullmatch(line)
    if not found:
        return _unreadable(line)
    reader, antenna, day, clock, tag = found.groups("")
    return tag, f"{day} {clock}", reader, antenna, READ


class _Oregon:
    """An upload begins with its site and, from newer readers, the names of its fields; a file can hold several."""

    def __init__(self) -> None:
        self.site = ""
        self.places: dict[str, int] = {}

    def __call__(self, line: str) -> Record | None:
        found = _OREGON.fullmatch(line)
        if not found:
            return self._other(line)
        words = found[3].replace(",", " ").replace(";", " ").split()
        tags = [i for i, word in enumerate(words) if len(word) > 13 and _IS_TAG.fullmatch(word)]
        if len(tags) != 1:
            return _unreadable(line)
        at, site = tags[0], self.site
        if "SCD" in self.places:
            shifted = at + self.places["SCD"] - self.places["TAG"]
            if not 0 <= shifted < len(words):
                return _unreadable(line)
            site = site if words[shifted].isdigit() and site not in ("", words[shifted]) else words[shifted]
        antenna = next((word for word in words[at + 1 :] if word != site and _ANTENNA.fullmatch(word)), "")
        return words[at], f"{found[1]} {found[2]}", site, antenna, PHANTOM if at and words[at - 1] == "P" else READ

    def _other(self, line: str) -> Record | None:
        words = re.split(_GAP, line.upper())
        if words[0] == "DTY":
            self.places = {word: i for i, word in enumerate(words)} if "TAG" in words else {}
        elif site := re.search(r"\bSite: *(\w+)", line):
            self.site = site[1]
        elif words[0] in ("B", "D", "S", "I") or (words[0] != "E" and re.search(r"\d{3}_\d{6}", line)):
            return _unreadable(line)
        return None
