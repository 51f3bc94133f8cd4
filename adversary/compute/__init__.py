"""What a solver may spend: time, memory and workers."""
