"""Where nothing pools: terms that are worked out alike, found on a tape and run side by side."""
