"""What is asked and what answers it: limits on sequences, witnesses, and their explanations."""
