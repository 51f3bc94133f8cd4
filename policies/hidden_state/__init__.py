"""Finds state that a policy keeps outside `memory` and `self`, and refuses it."""
