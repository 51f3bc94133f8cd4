"""Step 4: from a table to the arrivals in each slot."""
