"""These passes replace nonlinear terms by rows, cones and binaries."""
