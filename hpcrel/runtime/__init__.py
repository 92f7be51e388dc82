"""The parallel primitive, checkpoints, random streams and signals. Only this package touches MPI and HDF5."""
