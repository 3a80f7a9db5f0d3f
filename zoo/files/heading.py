"""The comment in which a file of ours keeps the options that it must be read with."""

import json
import re
from collections.abc import Mapping

from zoo.errors import DataError

MARK = "For zoo.read:"
_LISTS = ("groups", "covariates", "states", "intervals", "occasions")
_FLAGS = ("antenna", "keep_case", "dead", "fates")


def written(options: Mapping[str, object]) -> str:
    """JSON in which no label can end a comment or a record, or begin a spreadsheet's cell."""
    text = json.dumps(options, default=str)
    return f"{MARK} " + re.sub(r"[*;]|,(?! )", lambda mark: f"\\u{ord(mark[0]):04x}", text)


def declared(comment: str, source: str) -> dict[str, object]:
    if MARK not in comment:
        return {}
    try:
        options = json.JSONDecoder().raw_decode(comment.partition(MARK)[2].lstrip())[0]
        if all(_is_valid(name, value) for name, value in options.items()):
            return options
    except (ValueError, AttributeError, RecursionError):
        pass
    raise DataError(f"{source}: the comment {MARK!r} is damaged. Remove it, and give what it says as options.")


def _is_valid(name: str, value: object) -> bool:
    if name == "occasions" and isinstance(value, dict):
        return all(_is_valid("states", column) for column in value.values()) and len(set(map(len, value.values()))) == 1
    if name in _LISTS:
        return isinstance(value, list) and not any(isinstance(item, list | dict) for item in value)
    return (name, value) in (("tags", 2), ("tags", "count"), *((flag, True) for flag in _FLAGS))
