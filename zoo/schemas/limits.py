"""The sizes past which data are refused at once. Each is far above any real study."""

LARGEST_FILE = 4 * 10**9  # bytes of text
LARGEST_INP = 500 * 10**6  # an .inp file is held in memory whole
LARGEST_WORKBOOK = 2 * 10**9  # unpacked
LARGEST_SHEET = 50 * 10**6  # cells
LONGEST_LINE = 10**7
MOST_COLUMNS = 20_000
MOST_OCCASIONS = 5_000
MOST_STATES = 250
MOST_CELLS = 500 * 10**6  # rows times occasions
LARGEST_COUNT = 10**12


def too_large(rows: int, occasions: int, states: int = 0) -> str | None:
    """The reason to refuse histories of this size, if there is one."""
    if occasions > MOST_OCCASIONS:
        return f"there are {occasions:,} occasions, and the limit is {MOST_OCCASIONS:,}. Use fewer, longer occasions."
    if states > MOST_STATES:
        return f"there are {states:,} states, and the limit is {MOST_STATES}. Merge states, or use wider bins."
    if rows * occasions > MOST_CELLS:
        return (
            f"{rows:,} rows by {occasions:,} occasions are past the limit of {MOST_CELLS:,} cells. "
            "Pool equal histories, or use fewer occasions."
        )
    return None
