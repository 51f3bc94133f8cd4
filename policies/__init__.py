"""What a policy is, the built-in ones, and loading a user's.

Internal to capacity-adversary. The public API is the `adversary` package.
"""
