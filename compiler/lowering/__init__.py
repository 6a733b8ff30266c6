"""This package lowers the deterministic model to arrays and to a linopy model, and recovers the author's solution."""
