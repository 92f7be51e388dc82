"""The Numba kernels of hpcrel: arrays in, arrays out. No MPI, no files, and no promise of a stable interface."""
