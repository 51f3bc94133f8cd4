"""Makes a policy callable from compiled kernels."""
