"""A file's bytes as text: the one place that deals with encodings and line ends."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NoReturn

from zoo.errors import DataError
from zoo.schemas import limits

BLOCK = 2**22  # characters held at a time
HEAD = 500_000  # characters searched for a header
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FULL_WIDTH = re.compile(r"[\uff0d\uff0e\uff10-\uff19\uff21-\uff3a\uff41-\uff5a]")
# What other code pages look like when taken for Windows-1252: runs of accents, and signs inside words.
_NOT_WESTERN = re.compile(
    r"[\xc0-\xff]{4}|[^\x00-\x7f\xa0]{5}|[\xc2-\xdf][\x80-\xbf]|[a-z][\xb3\xb9\xbe\xbf][a-z]|[\u0192\ufffd]"
)


class Text:
    """Text whose lines end in newlines."""

    delimiter: str | None = None  # where it is known

    def __init__(self, name: str, content: str = "") -> None:
        self.name, self._content = name, content
        self.notes: list[str] = []

    def blocks(self, lenient: bool = False) -> Iterator[str]:
        """Whole lines, a few megabytes at a time. ``lenient`` lets through the noise in a logger's output."""
        yield self._content

    @cached_property
    def head(self) -> str:
        return self._beginning(lenient=False)

    @cached_property
    def glimpse(self) -> str:
        """The beginning, whatever its bytes."""
        return self._beginning(lenient=True)

    def refuse(self, problem: str, line: int | None = None) -> NoReturn:
        raise DataError(f"{self.name}{'' if line is None else f', line {line}'}: {problem}")

    def _beginning(self, lenient: bool) -> str:
        head = ""
        for block in self.blocks(lenient):
            head += block
            if len(head) > HEAD:
                return head[: head.rfind("\n", 0, HEAD) + 1 or HEAD]
        return head


class TextFile(Text):
    def __init__(self, path: Path, encoding: str | None = None) -> None:
        super().__init__(path.name)
        self.path, start = path, first_bytes(path)
        self.size = path.stat().st_size
        if self.size > limits.LARGEST_FILE:
            self.refuse(
                f"the file is past the limit of {limits.LARGEST_FILE / 1e9:g} GB. Leave out the columns that are not "
                "needed, split a log into several files, or pool equal histories with a column `freq`."
            )
        if start.startswith((b"\x89HDF", b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"RDX", b"%PDF", b"SQLite", b"PAR1")):
            self.refuse("this is an archive, a database or a saved object, not text. Unpack it, or export it as CSV.")
        self._declared = _marked_encoding(start) or encoding

    def blocks(self, lenient: bool = False) -> Iterator[str]:
        encoding, line = self._declared or ("utf-8" if lenient else self._undeclared), 1
        guessed = encoding == "cp1252" and not self._declared
        try:
            with self.path.open(encoding=encoding, errors="replace" if lenient or guessed else "strict") as file:
                while block := file.read(BLOCK):
                    rest = file.readline(limits.LONGEST_LINE)
                    if len(rest) == limits.LONGEST_LINE:
                        self.refuse(f"a line is longer than {limits.LONGEST_LINE:,} characters. Check the line ends.")
                    block = (block + rest).rstrip("\x1a")
                    if guessed and (odd := _NOT_WESTERN.search(block)):
                        self._ask_for_encoding(line + block.count("\n", 0, odd.start()))
                    if "\0" in block and not lenient:
                        at = line + block.count("\n", 0, block.index("\0"))
                        self.refuse("it holds bytes that are not text (NUL). Save the data as CSV, in UTF-8.", at)
                    line += block.count("\n")
                    yield block if block.isascii() else composed(block)
        except (UnicodeError, LookupError) as error:
            self.refuse(f"it can't be decoded as {encoding} ({error}). Save it as UTF-8, or give another `encoding`.")
        except OSError as error:
            self.refuse(f"it can't be read: {error.strerror}.")

    @cached_property
    def _undeclared(self) -> str:
        try:
            with self.path.open(encoding="utf-8", newline="") as file:
                while file.read(BLOCK):
                    pass
        except UnicodeDecodeError:
            self.notes.append(
                "The file is not UTF-8, and was read as Windows-1252. If labels look wrong, give `encoding`."
            )
            return "cp1252"
        return "utf-8"

    def _ask_for_encoding(self, line: int) -> NoReturn:
        self.refuse(
            "the text is neither UTF-8 nor Western European, or mixes the two. Save it as UTF-8, or name its code page "
            "as `encoding` (--encoding): cp1250 Central European, cp1251 Cyrillic, cp1252 Western, cp932 Japanese, "
            "gbk Chinese, cp949 Korean.",
            line,
        )


class Ruled(Text):
    """Columns of fixed width, marked out by a rule of dashes under the header, with tabs put between them."""

    delimiter = "\t"
    RULE = re.compile(r"^ *-{2,}(?: +-{2,})+ *$", re.MULTILINE)

    def __init__(self, text: Text, rule: re.Match[str]) -> None:
        super().__init__(text.name)
        self.notes, self._text = text.notes, text
        self._header = text.head.count("\n", 0, rule.start())
        self._starts = [dashes.start() for dashes in re.finditer(r"-+", rule[0])][1:]

    def blocks(self, lenient: bool = False) -> Iterator[str]:
        spans, line = [slice(*span) for span in pairwise([0, *self._starts, None])], 0
        for block in self._text.blocks(lenient):
            rows = []
            for row in block.replace("\t", " ").removesuffix("\n").split("\n"):
                line += 1
                if line == self._header + 1:
                    row = ""
                elif line >= self._header:
                    if any(row[start - 1 : start].strip() for start in self._starts):
                        self.refuse("the row doesn't line up with the dashes under the header. Export it again.", line)
                    row = "\t".join(row[span] for span in spans)
                rows.append(row)
            yield "\n".join(rows) + "\n"


def first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise DataError(f"{path} is a folder or a stream, not a file. Name the file itself.")
        with path.open("rb") as file:
            return file.read(400)
    except (OSError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        reason = getattr(error, "strerror", error)
        raise DataError(f"Can't read {str(path)[:300]}: {reason}. Check the name and the folder.") from error


def composed(text: str) -> str:
    """One spelling for each accented or full-width letter, and none of the marks that can't be seen."""
    narrow = _FULL_WIDTH.sub(lambda letter: chr(ord(letter[0]) - 0xFEE0), text)
    return unicodedata.normalize("NFC", narrow.replace("\ufeff", "").replace("\u200b", ""))


def _marked_encoding(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 3:  # UTF-16 without its mark: every other byte of Latin text is zero
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
