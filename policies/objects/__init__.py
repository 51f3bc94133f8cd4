"""Treats a policy that keeps state on `self` as a function of that state."""
