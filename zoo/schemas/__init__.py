"""What data are. No file is parsed here, and nothing is drawn."""
