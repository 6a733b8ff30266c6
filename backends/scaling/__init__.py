"""This package solves a program in units that suit a solver, and verifies the answer in the original ones."""
