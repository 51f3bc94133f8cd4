"""The game against every online policy at once: a floor, and policies that come close to it.

`contest` runs three searches: `floor`, `controller` and `simple`. docs/design.md has the method.
"""
