"""scipy's local solvers behind ask and tell."""
