"""Model files that other solvers read: LP, MPS and netCDF."""
