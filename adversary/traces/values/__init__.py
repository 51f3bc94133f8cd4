"""Step 3: from a column's cells to times and numbers."""
