"""The names that logs give their columns, and which of a wide export's columns are worth keeping."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cache

from zoo.files.tables.table import Named, key, keys, plain
from zoo.files.tables.tags import TAG_COLUMNS

PTAGIS_TIMES = ("event_date_time_value", "event_date_time", "obs_time_value")
DATES = (
    *PTAGIS_TIMES,
    *("scan_date", "date_time", "timestamp", "date_and_time", "capture_date", "detection_date", "event_date", "date"),
    *("detection_date_time", "detection_timestamp", "date/time"),
)
CLOCKS = ("time", "scan_time", "clock", "time_of_day", "time(utc)", "detection_time")
NUMBERED = ("occasion", "session", "year", "day")
RECEIVER_NAMES = ("receiver", "receiver_id", "receiver_name")
SITES = (
    *("event_site_code_value", "site_code_value", "site_code", "station", "station_name", "location"),
    *RECEIVER_NAMES,
)
HOW = ("how", "event", "event_type", "event_type_name")
ALIASES = {
    "species": ("mark_species_name", "species_name", "common_name_e", "common_name"),
    "length": ("event_length_mm", "mark_length_mm", "length_mm"),
}

# Acoustic exports. Each tuple has Innovasea's names, then those of glatos, OTN and actel, then any others.
UTC_TIMES = (
    *("date_and_time_(utc)", "device_time_(utc)", "date(utc)"),
    *("detection_timestamp_utc", "date_collected_utc", "date_collected"),
    *("date_and_time_utc", "ï_date_and_time_utc", "date_time_utc", "timestamp_utc"),  # the first two are R's of VUE's
)
CODES = ("transmitter", "full_id", "tag_name", "field_number")
CODE_SPACES = ("transmitter_codespace", "tag_code_space", "code_space")
SIGNALS = ("transmitter_id", "tag_id_code", "signal")
STATIONS = ("station", "station_name", "station_no")
RECEIVERS = (*RECEIVER_NAMES, "receiver_sn", "ins_serial_no", "ins_serial_number", "serial_number", "collector_number")
RELEASE_TIMES = ("utc_release_date_time", "release_date_time", "release_date")
RELEASE_SITES = ("release_site", "release_location")
LIVES = ("tag_life", "est_tag_life", "tag_life_days", "battery_life", "estimated_tag_life")
_OF_RECEIVERS = (
    *("id", "catalog_number", "time(utc)", "site", "removed", *HOW, *UTC_TIMES, *DATES, *CODES, *CODE_SPACES),
    *(*SIGNALS, *STATIONS, *RECEIVERS, *RELEASE_TIMES, *RELEASE_SITES, *LIVES),
)

TAG_PAIRS = (
    *((f"{word}_1", f"{word}_2") for word in ("tag", "band", "ring")),
    *((f"left_{word}", f"right_{word}") for word in ("tag", "band", "ring", "flipper")),
    *((f"{word}_left", f"{word}_right") for word in ("tag", "band", "ring")),
    ("tag_a", "tag_b"),
    ("tag_l", "tag_r"),
)
NEW_TAG = ("new_tag", "new_tag_id", "new_tag_number", "new_band", "new_ring", "replacement_tag")
OLD_TAG = ("old_tag", "old_tag_id", "old_tag_number", "old_band", "old_ring", "previous_tag")


def _bare(names: Iterable[str]) -> set[str]:
    return {name.replace("_", "") for name in names}


@cache
def _bare_group(names: tuple[str, ...]) -> frozenset[str]:
    """For the groups above, which are looked for in each row that may be a header."""
    return frozenset(_bare(names))


def has(header: Sequence[str], *groups: Sequence[str]) -> bool:
    """Whether the header has one of each group of names."""
    found = _bare(map(key, header))
    return all(found & _bare_group(tuple(group)) for group in groups)


def is_acoustic(header: Sequence[str]) -> bool:
    """The detections of VUE, Fathom, glatos, OTN or actel."""
    if has(header, ("timestamp", "date/time"), CODE_SPACES, (*SIGNALS, "id")):  # the second is VUE's first format
        return True
    return has(header, UTC_TIMES, (*RECEIVERS, *STATIONS), ("id", *CODES, *SIGNALS))


def is_releases(header: Sequence[str]) -> bool:
    """A row for each transmitter, whose only time is that of its release."""
    if has(header, (*DATES, *UTC_TIMES, "time")):
        return False
    return has(header, RELEASE_TIMES, ("id", *TAG_COLUMNS, *CODES, *SIGNALS))


def is_log(header: Sequence[str], named: Named) -> bool:
    found = _bare(keys(header, named))
    has_tags = found & _bare_group(("id", *TAG_COLUMNS)) or any(_bare_group(pair) <= found for pair in TAG_PAIRS)
    has_times = found & _bare_group(("time", "detection_time", *DATES, *UTC_TIMES, *NUMBERED))
    return bool(has_tags and has_times) or is_acoustic(header)


def needed(header: Sequence[str], asked: Collection[str]) -> list[bool]:
    """By column, whether to keep it. An acoustic export has up to forty, and some differ on every row.

    ``asked`` are the columns that the user's options name.
    """
    if not is_acoustic(header):
        return [True] * len(header)
    aliases = [alias for name in asked for alias in ALIASES.get(plain(name), ())]
    wanted = _bare([*_OF_RECEIVERS, *map(key, asked), *aliases])
    return [key(name).replace("_", "") in wanted for name in header]


def without_format(name: str) -> str:
    """OTN's sheets give a column's format in its name: DEPLOY_DATE_TIME (yyyy-mm-ddThh:mm:ss)."""
    return re.sub(r"\s*\((?:yyyy|days).*\)$", "", name, flags=re.IGNORECASE)
