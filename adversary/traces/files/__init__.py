"""Step 1: from a file to its bytes and lines."""
