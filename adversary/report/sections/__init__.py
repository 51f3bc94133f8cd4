"""The report of each kind of run, as sections of plain text, tables and figures."""
