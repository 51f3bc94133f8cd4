"""Showing a run. Everything here works from the run's JSON alone.

`outline` turns it into sections of plain text and tables, which `terminal` and `page` both render.
"""
