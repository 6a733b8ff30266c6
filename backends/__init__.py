"""Solvers, the loops around them, and model files."""
