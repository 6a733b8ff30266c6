"""This package turns a solver's solution into a Result, in the author's names and checked against the spec."""
