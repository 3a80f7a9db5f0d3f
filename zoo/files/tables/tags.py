"""Tag codes: one spelling for each PIT tag, and the signs that a spreadsheet has damaged them."""

import re

import pandas as pd

from zoo.files.tables.table import AS_TEXT, MISSING, Table

TAG_COLUMNS = (
    *("tag_code", "hex_tag_id", "pit_tag", "pit_tag_id", "pit_code", "pit", "tag", "tag_number", "tag_no"),
    *("dec_tag_id", "transmitter", "fish_id", "bird_id", "ring", "ring_number", "band", "band_number"),
    *("transmitter_id", "acoustic_tag_id", "tag_name"),
)
TEST_PREFIX = "3E7."  # 999 in decimal: ISO 11784 keeps it for test tags
SCIENTIFIC = r"\d(?:[.,]\d+)?[eE]\+\d+"
# What stands for an animal without a tag: PTAGIS's ten dots or other punctuation, a reader's zeros, or a word.
_NO_TAG = (
    r"[\s._?*/-]+|[0. _]{10,}|none|unknown|missing|lost"
    r"|(?:no|not|un)[ _-]?(?:tag|tagged|marked|read|pit|band|banded)"
)
_ROUNDED = r"9\d\d[.,]\d{5,11}"  # a decimal tag has twelve digits after its point
_DECIMAL = re.compile(r"([0-9]{3})[._, ]?([0-9]{12})")
_HEX = re.compile(r"([0-3][0-9A-F]{2})[._ ]([0-9A-F]{10})|(3[89A-E][0-9A-F])([0-9A-F]{10})", re.IGNORECASE)


def canonical(tag: str) -> str:
    """An ISO 11784 tag as PTAGIS spells it, 3DD.003D57F3F2. Any other code stays as it is."""
    if found := _HEX.fullmatch(tag):
        return f"{found[1] or found[3]}.{found[2] or found[4]}".upper()
    if found := _DECIMAL.fullmatch(tag):
        return f"{int(found[1]):03X}.{int(found[2]):010X}"
    return tag


def is_no_tag(texts: pd.Series) -> pd.Series:
    lowered = texts.str.lower()
    return lowered.isin(MISSING) | lowered.str.fullmatch(_NO_TAG)


def check_intact(table: Table, name: str) -> None:
    column = table.columns[name]
    if bad := column.first_row(column.distinct[1].str.fullmatch(f"{SCIENTIFIC}|{_ROUNDED}")):
        table.refuse(
            f"a spreadsheet has made the tag into the number {column[bad[0]]}, and digits are lost. {AS_TEXT}", *bad
        )
