"""The worst case, heuristically.

Optuna picks a generator and its parameters (`space`). Each trial refines that sequence with
compiled local moves (`anneal`, `moves`), and `driver` runs the trials in batches.
"""

import warnings

# In a notebook, importing Optuna warns about a progress bar that we do not use.
warnings.filterwarnings("ignore", "IProgress not found")
