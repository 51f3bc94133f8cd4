"""The question put to a solver and its answer: limits, witnesses, evaluation and explanations."""
