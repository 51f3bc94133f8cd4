"""The heuristic search for the worst arrivals.

Optuna picks a generator and its parameters (`search_space`). Each trial refines that sequence with
compiled local moves (`anneal`, `moves`), and `trial_batches` runs the trials in batches.
"""

import warnings

# In a notebook, importing Optuna warns about a progress bar that we do not use.
warnings.filterwarnings("ignore", "IProgress not found")
