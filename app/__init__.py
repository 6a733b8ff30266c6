"""A compiler for optimisation models under uncertainty."""
