"""What users hold: the functions of ``zoo``, a Fit and its file, a Comparison."""
