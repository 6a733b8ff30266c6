"""This package writes the model files that other solvers read: LP, MPS and netCDF."""
