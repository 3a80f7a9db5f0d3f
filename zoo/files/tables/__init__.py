"""Text, workbooks and DataFrames as a Table of cells; numbers, dates and tag codes."""
