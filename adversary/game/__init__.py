"""The game against every online policy at once: a lower bound, and policies close to that bound.

`synthesis` runs three searches: `lower_bound_search`, `table_policy` and `threshold_rule`.
docs/design.md defines the terms, works an example and gives the method.
"""
