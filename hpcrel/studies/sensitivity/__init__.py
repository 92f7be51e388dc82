"""Sobol' indices: which inputs the variance of a limit state comes from."""
