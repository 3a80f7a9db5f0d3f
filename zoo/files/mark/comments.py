"""The comments in an .inp file. They are blanked, not cut out, so that every record keeps its line."""

import re

from zoo.files.tables.text import Text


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
