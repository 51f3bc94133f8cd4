"""Reports of a run. Everything here works from the run's JSON alone.

`outline` turns the JSON into sections of plain text, tables and figures. `terminal`, `html_report`
and `notebook` render those sections.
"""
