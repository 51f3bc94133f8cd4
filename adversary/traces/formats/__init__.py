"""Step 2: from each file format to one table of rows and columns."""
