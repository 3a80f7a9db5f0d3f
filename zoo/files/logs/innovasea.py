"""Innovasea's two exports as plain tables: VUE leaves off empty cells, and Fathom mixes many kinds of record.

Both keep their lines, so that messages name the right one.
"""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zoo.files.tables.text import Text

_VUE_HEADER = re.compile(
    r'^[ "]*Date(?: and Time|/Time| ?\(UTC\))[^,;\t\n]*([,;\t])(?=.*Transmitter).*Receiver.*$',
    re.MULTILINE | re.IGNORECASE,
)
_FATHOM_TITLE = re.compile(r'^[ "]*VEMCO DATA LOG[ "]*([,;\t])', re.MULTILINE | re.IGNORECASE)
_DETECTIONS = ("DET", "DET_SENS")  # the second has a sensor's value too
_SEARCHED = 50_000  # characters


def evened(text: Text) -> Text:
    """An export with a cell for each column in every row. Any other text comes back as it is."""
    top = text.glimpse[:_SEARCHED]
    if title := _FATHOM_TITLE.search(top):
        return _Fathom(text, title[1])
    if header := _VUE_HEADER.search(top):
        return _Padded(text, header[1], header[0], top.count("\n", 0, header.start()) + 1)
    return text


class _Padded(Text):
    """Fills out the rows under the header, which is on line ``line``."""

    def __init__(self, text: Text, delimiter: str, header: str, line: int) -> None:
        super().__init__(text.name)
        self.notes, self.delimiter = text.notes, delimiter
        self._text, self._mark, self._header, self._line = text, delimiter, header, line

    def blocks(self, lenient: bool = False) -> Iterator[str]:
        done = 0
        for block in self._text.blocks(lenient):
            lines = pc.split_pattern(pa.array([block.removesuffix("\n")]), "\n").flatten()
            numbers = np.arange(done + 1, done + 1 + len(lines))
            done += len(lines)
            rows = self._padded(self._chosen(lines, numbers), numbers > self._line)
            whole = pa.ListArray.from_arrays([0, len(rows)], rows)
            yield pc.binary_join(whole, "\n")[0].as_py() + "\n"

    def _chosen(self, lines: pa.Array, numbers: np.ndarray) -> pa.Array:
        return lines

    def _padded(self, lines: pa.Array, is_row: np.ndarray) -> pa.Array:
        has_quotes = pc.any(pc.match_substring(lines, '"')).as_py()
        unquoted = pc.replace_substring_regex(lines, r'"[^"]*"', "") if has_quotes else lines
        lacking = self._header.count(self._mark) - pc.count_substring(unquoted, self._mark).to_numpy()
        endings = pc.binary_repeat(self._mark, pa.array(np.where(is_row, lacking.clip(min=0), 0)))
        return pc.binary_join_element_wise(lines, endings, "")


class _Fathom(_Padded):
    """Each line begins with its kind of record, and each kind has a header of its own, KIND_DESC, at the top."""

    def __init__(self, text: Text, delimiter: str) -> None:
        lines = text.glimpse[:_SEARCHED].split("\n")
        kinds = [line.split(delimiter)[0].strip(' "').upper() for line in lines]
        at = [kinds.index(f"{kind}_DESC") for kind in _DETECTIONS if f"{kind}_DESC" in kinds]
        if not at:
            text.refuse("this export from Fathom has no line DET_DESC, so no detections. Export them with it.")
        names = [lines[i].rstrip(delimiter).split(delimiter)[1:] for i in at]
        if names[-1][: len(names[0])] != names[0]:
            text.refuse("DET_SENS doesn't begin with the columns of DET. Export each to a file of its own.", at[-1] + 1)
        super().__init__(text, delimiter, lines[at[-1]], at[0] + 1)
        self.notes.append(f"{text.name} is from Fathom: its detections are read, at their uncorrected Device Time.")

    def _chosen(self, lines: pa.Array, numbers: np.ndarray) -> pa.Array:
        """All other lines are left blank."""
        pattern = f'^[ "]*(?:{"|".join(_DETECTIONS)})[ "]*{self._mark}'
        detections = pc.if_else(pc.match_substring_regex(lines, pattern, ignore_case=True), lines, "")
        return pc.if_else(pa.array(numbers == self._line), self._header, detections)
