"""What is said about each kind of run, as sections of plain text, tables and figures."""
