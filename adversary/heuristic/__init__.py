"""The worst case, heuristically.

Optuna picks a generator and its parameters (`space`). Each trial refines that sequence with
compiled local moves (`anneal`, `moves`), and `driver` runs the trials in batches.
"""
