"""The passes that replace nonlinear terms by rows, cones and binaries."""
