"""The published models, by paper. Every module with an ``ENTRY`` is in the catalogue."""
