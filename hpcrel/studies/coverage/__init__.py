"""`task = "coverage"`: validation of the sampling rules by repeated design from simulated data."""
