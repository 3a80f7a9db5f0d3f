"""Models for fish that are both caught and heard by PIT antennas (Dzul 2021, chapters 1 and 2)."""

DZUL = (
    "Dzul, M. C. (2021). Life history and population dynamics of humpback chub in the Grand Canyon. "
    "Dissertation, Colorado State University, "
)
