"""The model of a run, and what follows from it without a search.

`model` and `costs` give the rules and the prices. `simulate` runs a policy in plain Python,
`compiled_simulator` runs it inside kernels, and `schedule` prices the result exactly. `offline`
finds the offline optimum, and `stochastic` holds the continuous-time model with Poisson arrivals.

Internal to capacity-adversary. The public API is the `adversary` package.
"""
