"""Kriging, experimental designs, and where to run the model next."""
