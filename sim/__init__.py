"""The model: costs, simulator, offline optimum, stochastic model and trace reading.

Internal to capacity-adversary. The public API is the `adversary` package.
"""
