"""Event logs: a row for each capture or detection."""
