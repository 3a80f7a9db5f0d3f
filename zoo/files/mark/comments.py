"""The comments in an .inp file. They are blanked, not cut out, so that every record keeps its line."""

import re

from zoo.files.tables.text import Text

_RECORD = r";\s*+[\w.]++[\s\d.eE+-]*+"  # the beginning of one: a history, and numbers if anything


def without_comments(content: str, text: Text) -> str:
    # An unclosed comment takes the rest of the text in one match, so that the search stays linear.
    def blank(comment: re.Match[str]) -> str:
        if not comment[1]:
            return comment[0]
        if re.search(r"\d\s*+;", comment[0][: max(comment[0].rfind("/*"), 0)]):
            line = content.count("\n", 0, comment.start()) + 1
            text.refuse("this comment runs over records and into the next comment. Close each one with */.", line)
        return " " + "\n" * comment[0].count("\n")

    plain = re.sub(r"/\*.*?(\*/|\Z)", blank, content, flags=re.DOTALL)
    for mark in ("/*", "*/"):
        if (at := plain.find(mark)) >= 0:
            text.refuse(f"{mark!r} has no partner. Close each comment with */.", plain.count("\n", 0, at) + 1)
    return plain


def without_remarks(records: str, text: Text) -> str:
    """Less what follows ``//`` on a line, and words after a record's semicolon that can't begin another record."""
    if "//" in records:
        records = re.sub(r"//.*", "", records)
    length = len(found[0]) if (found := re.search(r"\S+", records)) else 0
    remarks = []

    def blank(tail: re.Match[str]) -> str:
        word = tail[1]
        is_code = word.isupper() or re.search("[0.]", word)
        if re.fullmatch(r"[\d.+-]+", word) or (len(word) == length and is_code and re.fullmatch(_RECORD, tail[0])):
            return tail[0]
        remarks.append(tail[0][1:].strip())
        return ";"

    plain = re.sub(r";[^\S\n]*+([^\s;]++)[^;\n]*+(?!;)", blank, records)
    if remarks:
        text.notes.append(
            f"Text after a semicolon is passed over on {len(remarks)} line(s), such as {remarks[0][:60]!r}."
        )
    return plain
